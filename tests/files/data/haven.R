# Writes the haven.* files of this folder. Run here: Rscript haven.R
library(haven)

plain <- data.frame(
  id = c("001", "002", "003", "004", "005", "006"),
  age = c(61, 47.5, NA, 70, 58, 66),
  nodes = c(1, 0, 4, 2, 7, 3),
  town = c("Zürich", "Malmö", "", "Zürich", "Łódź", "Malmö"),
  seen = as.Date(c("2020-01-31", "2020-02-01", NA, "1959-12-31", "2021-06-15", "2022-03-04"))
)
attr(plain$age, "label") <- "Age at entry"

labelled_data <- plain
labelled_data$grade <- factor(
  c("well", "poor", NA, "well", "moderate", "poor"),
  levels = c("well", "moderate", "poor", "anaplastic")
)
labelled_data$pain <- labelled(c(0, 3, 10, 5, NA, 7), c(none = 0, worst = 10))

stata <- labelled_data
stata$smoker <- labelled(c(1, 0, tagged_na("r"), 1, NA, 0), c(no = 0, yes = 1, refused = tagged_na("r")))
stata$income <- c(100, 250, tagged_na("a"), 300, tagged_na("b"), 120)
write_dta(stata, "haven.dta")

spss <- labelled_data
spss$smoker <- labelled_spss(c(1, 0, 9, 1, NA, 0), c(no = 0, yes = 1, refused = 9), na_values = 9)
spss$income <- labelled_spss(c(100, 250, -1, 300, -8, 120), c(unknown = -1), na_range = c(-9, -1))
spss$arm <- labelled_spss(c("a", "b", "x", "a", "b", "a"), c(active = "a", placebo = "b"), na_values = "x")
spss$stage <- factor(c("I", "II", "II", "III", NA, "I"), ordered = TRUE)
write_sav(spss, "haven.sav")

suppressWarnings(write_sas(plain, "haven.sas7bdat"))
write_xpt(plain, "haven.xpt")
