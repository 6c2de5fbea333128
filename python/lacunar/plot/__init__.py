"""Figures of the data, the imputations and the results. They need matplotlib, from the `plot` extra.

Each function returns a `matplotlib.figure.Figure`. It displays in a notebook, and `savefig` writes it.
"""

from lacunar.plot.at_risk import kaplan_meier
from lacunar.plot.chains import trace
from lacunar.plot.coefficients import forest
from lacunar.plot.curves import incidence, survival
from lacunar.plot.distributions import imputed
from lacunar.plot.effects import marginal
from lacunar.plot.love import balance
from lacunar.plot.markers import manhattan, qq
from lacunar.plot.patterns import missing
from lacunar.plot.ranks import check
from lacunar.plot.reliability import calibration
from lacunar.plot.screens import volcano
from lacunar.plot.tipping import sensitivity
from lacunar.plot.trial import visits

__all__ = [
    "balance",
    "calibration",
    "check",
    "forest",
    "imputed",
    "incidence",
    "kaplan_meier",
    "manhattan",
    "marginal",
    "missing",
    "qq",
    "sensitivity",
    "survival",
    "trace",
    "visits",
    "volcano",
]
