"""Public data sets, most with real gaps. `about` gives each one's source and credit."""

from importlib.resources import files

import pandas as pd

from lacunar.errors import DataError, suggest

__all__ = ["about", "load", "names"]

_ABOUT = {
    "airquality": (
        "Daily air quality in New York in 1973 (Chambers et al. 1983). From R's datasets, GPL-2 or GPL-3."
    ),
    "bdendo": (
        "Endometrial cancer: 63 sets matched 1:4 on age (Mack et al. 1976; Breslow and Day 1980). "
        "From R's Epi::bdendo, GPL-2, with `d` renamed `case`."
    ),
    "btheb": (
        "The Beat the Blues depression trial: 100 patients at 4 visits, in long form (Proudfoot et al. "
        "2003). From R's HSAUR3::BtheB, GPL-2."
    ),
    "co2": (
        "GNP and carbon dioxide emissions of 28 countries (Hurn, Justel and Robert 2003). "
        "From R's mixtools::CO2data, GPL-2 or later."
    ),
    "colon": (
        "Adjuvant therapy for colon cancer: time to recurrence in 929 patients (Laurie et al. 1989; Moertel "
        "et al. 1990). From R's survival::colon, LGPL-2 or later, with `differ` recoded as text."
    ),
    "gbsg": (
        "Days to recurrence or death in 686 patients with node-positive breast cancer, of the German Breast "
        "Cancer Study Group (Royston and Altman 2013). From R's survival::gbsg, LGPL-2 or later, with the "
        "columns named, and `size` banded, as in `rotterdam`. It has no gaps."
    ),
    "heart": (
        "Survival of 103 patients on the Stanford heart transplant list, as start-stop rows (Crowley and Hu "
        "1977). From R's survival::heart, LGPL-2 or later, with `age` in years."
    ),
    "lung": (
        "Advanced lung cancer in 228 patients of the North Central Cancer Treatment Group (Loprinzi et al. "
        "1994). From R's survival::lung, LGPL-2 or later."
    ),
    "mgus": (
        "Months to progression or death in 1,384 patients with monoclonal gammopathy (Kyle et al. 2002). "
        "From R's survival::mgus2, LGPL-2 or later, with the first event as `time` and `cause`."
    ),
    "nhanes": (
        "High cholesterol in 8,591 people of the US National Health and Nutrition Examination Survey, "
        "2009-2010 (National Center for Health Statistics), with its weights, clusters and strata. From R's "
        "survey::nhanes, GPL-2 or GPL-3, with the columns renamed and `race` and `sex` recoded as text."
    ),
    "rotterdam": (
        "Days to recurrence or death in 1,546 patients with node-positive breast cancer, of the Rotterdam "
        "tumour bank (Royston and Altman 2013). From R's survival::rotterdam, LGPL-2 or later, with the "
        "first event as `time` and `status`. It has no gaps."
    ),
    "sleepstudy": (
        "Reaction times of 18 subjects under sleep restriction (Belenky et al. 2003). "
        "From R's lme4::sleepstudy, GPL-2 or later."
    ),
    "toenail": (
        "Moderate or severe separation of the nail in a trial of two antifungals: 294 patients at 7 visits "
        "(De Backer et al. 1998). From R's mice::toenail, GPL-2 or later, with a row for each planned month."
    ),
    "wilms": (
        "Days to relapse in 4,028 children of the National Wilms Tumor Study, with the central laboratory's "
        "`histology`, the `local` reading, and a random `subcohort` (Breslow and Chatterjee 1999). From R's "
        "survival::nwtco, LGPL-2 or later, with the columns renamed. It has no gaps."
    ),
}


def names() -> list[str]:
    """The data sets that `load` knows.

    Example:
        print(lc.datasets.names())
    """
    return list(_ABOUT)


def about(name: str) -> str:
    """What the data set is, who collected it, and its licence.

    Args:
        name: One of `names()`.

    Example:
        print(lc.datasets.about("colon"))
    """
    if name not in _ABOUT:
        raise DataError(f"There is no data set {name!r}. {suggest(str(name), _ABOUT)}")
    return _ABOUT[name]


def load(name: str) -> pd.DataFrame:
    """The data set as a pandas frame, with its credit in `attrs["source"]`.

    Args:
        name: One of `names()`.

    Example:
        print(lc.datasets.load("colon").head())
    """
    source = about(name)
    with files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        frame = pd.read_csv(file)
    frame.attrs["source"] = source
    return frame
