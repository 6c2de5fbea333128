"""The literature that a methods paragraph may cite."""

BARNARD = "Barnard and Rubin 1999"
BARTLETT = "Bartlett et al. 2015"
BEESLEY = "Beesley, Taylor and Little 2019"
BROWNSTEIN = "Brownstein et al. 2015"
CARPENTER = "Carpenter and Kenward 2013"
CARPENTER_REFERENCE = "Carpenter, Roger and Kenward 2013"
DOOVE = "Doove, van Buuren and Dusseldorp 2014"
HOTHORN = "Hothorn, Möst and Bühlmann 2018"
KENWARD = "Kenward and Roger 1997"
KEOGH = "Keogh et al. 2018"
RUBIN = "Rubin 1987"
SCHAFER = "Schafer 1997"
SEAMAN = "Seaman and Keogh 2015"
SEAMAN_WEIGHTS = "Seaman et al. 2012"
VAN_BUUREN = "van Buuren 2007"
VEHTARI = "Vehtari et al. 2021"
WHITE = "White and Royston 2009"

# In the order of a reference list.
REFERENCES = {
    BARNARD: (
        "Barnard J, Rubin DB (1999). Small-sample degrees of freedom with multiple imputation. "
        "Biometrika 86, 948-955."
    ),
    BARTLETT: (
        "Bartlett JW, Seaman SR, White IR, Carpenter JR (2015). Multiple imputation of covariates by fully "
        "conditional specification: accommodating the substantive model. Statistical Methods in Medical "
        "Research 24, 462-487."
    ),
    BEESLEY: (
        "Beesley LJ, Taylor JMG, Little RJA (2019). Sequential imputation for models with latent variables "
        "assuming latent ignorability."
    ),
    BROWNSTEIN: (
        "Brownstein NC, Cai J, Slade GD, Bair E (2015). Parameter estimation in Cox models with missing "
        "failure indicators and the OPPERA study."
    ),
    CARPENTER: "Carpenter J, Kenward M (2013). Multiple Imputation and its Applications. Wiley.",
    CARPENTER_REFERENCE: (
        "Carpenter JR, Roger JH, Kenward MG (2013). Analysis of longitudinal trials with protocol deviation: "
        "a framework for relevant, accessible assumptions, and inference via multiple imputation. Journal of "
        "Biopharmaceutical Statistics 23, 1352-1371."
    ),
    DOOVE: (
        "Doove LL, van Buuren S, Dusseldorp E (2014). Recursive partitioning for missing data imputation in "
        "the presence of interaction effects. Computational Statistics and Data Analysis 72, 92-104."
    ),
    HOTHORN: (
        "Hothorn T, Möst L, Bühlmann P (2018). Most likely transformations. Scandinavian Journal of "
        "Statistics 45, 110-134."
    ),
    KENWARD: (
        "Kenward MG, Roger JH (1997). Small sample inference for fixed effects from restricted maximum "
        "likelihood. Biometrics 53, 983-997."
    ),
    KEOGH: (
        "Keogh RH, Seaman SR, Bartlett JW, Wood AM (2018). Multiple imputation of missing data in nested "
        "case-control and case-cohort studies. Biometrics 74, 1438-1449."
    ),
    RUBIN: "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.",
    SCHAFER: "Schafer JL (1997). Analysis of Incomplete Multivariate Data. Chapman and Hall.",
    SEAMAN: (
        "Seaman SR, Keogh RH (2015). Handling missing data in matched case-control studies using multiple "
        "imputation. Biometrics 71, 1150-1159."
    ),
    SEAMAN_WEIGHTS: (
        "Seaman SR, White IR, Copas AJ, Li L (2012). Combining multiple imputation and inverse-probability "
        "weighting. Biometrics 68, 129-137."
    ),
    VAN_BUUREN: (
        "van Buuren S (2007). Multiple imputation of discrete and continuous data by fully conditional "
        "specification. Statistical Methods in Medical Research 16, 219-242."
    ),
    VEHTARI: (
        "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner PC (2021). Rank-normalization, folding, and "
        "localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis 16, 667-718."
    ),
    WHITE: (
        "White IR, Royston P (2009). Imputing missing covariate values for the Cox model. "
        "Statistics in Medicine 28, 1982-1998."
    ),
}


def cited(paragraph: str) -> list[str]:
    return [reference for citation, reference in REFERENCES.items() if citation in paragraph]
