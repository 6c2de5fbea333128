"""One combination: which cells are hidden, the call that imputes them, and how far its answer lies."""

from typing import NamedTuple

import numpy as np
from scipy import stats

import lacunar as lc
from agreement import tables
from lacunar.errors import collected_warnings

M = 12
# The chance that a proper imputation raises an alarm, at most, in one combination.
FALSE_ALARMS = 0.01


class Verdict(NamedTuple):
    seed: int
    # "agrees", "alarm" or "refused".
    outcome: str
    text: str


def hidden(rng, study):
    """From a quarter to two fifths of one, two or three columns."""
    table, names = study.table.copy(), list(study.hidable)
    for name in rng.permutation(names)[: rng.integers(1, 4)]:
        units = study.hidable[name]
        codes = table.groupby(units).ngroup().to_numpy() if units else np.arange(len(table))
        table[name] = table[name].mask((rng.random(len(table)) < rng.uniform(0.25, 0.4))[codes])
    if "packs" in study.conditionals:
        table["packs"] = table["packs"].mask(table["smokes"].isna())
    if "x1" in table:
        table = table.drop(columns="x")
    if study.derived:
        table["x_z"] = table["x"] * table["z"]
    return table


def options(rng, study):
    chosen = {"conditionals": study.conditionals, "derived": study.derived, "groups": study.groups}
    if study.auxiliary and rng.random() < 0.35:
        chosen["auxiliary"] = study.auxiliary
    if study.arm and isinstance(study.model, lc.GLM | lc.Cox | lc.CompetingRisks) and rng.random() < 0.25:
        chosen["by"] = study.arm
    return {name: value for name, value in chosen.items() if value}


def combination(seed):
    rng = np.random.default_rng([seed, 31])
    study = (tables.real if rng.random() < 0.25 else tables.simulated)(rng)
    data, chosen = hidden(rng, study), options(rng, study)
    if "auxiliary" in chosen and rng.random() < 0.5:
        name = study.auxiliary[0]
        data[name] = data[name].mask(rng.random(len(data)) < 0.2)
    return study, data, chosen


def judged(seed):
    """If the imputations are proper, the complete data are one more of them.

    So the difference between the two estimates, over the root of (1 + 1/m) times the variance between the
    imputations, has a t distribution. Bonferroni's bound covers the terms.
    """
    study, data, chosen = combination(seed)
    what = f"{study.name}; gaps in {list(data.columns[data.isna().any()])}; {list(chosen)}"
    try:
        with collected_warnings():
            imps = lc.impute(data, study.model, m=M, seed=seed, threads=1, **chosen)
            fit, whole = imps.fit(), study.model.fit(study.table)
    except lc.LacunarError as error:
        return Verdict(seed, "refused", f"{what}: {error}")
    each = np.array([one.params for one in fit.fits])
    difference = fit.params - whole.params
    t = (difference / np.sqrt((1 + 1 / M) * each.var(axis=0, ddof=1) + (1e-3 * fit.bse) ** 2)).dropna()
    term = t.abs().idxmax()
    is_far = 2 * len(t) * stats.t.sf(abs(t[term]), M - 1) < FALSE_ALARMS
    how = f"{term}: t {t[term]:.1f}, {difference[term] / fit.bse[term]:.1f} standard errors"
    donors = "donors" if "donors" in imps.plan else "kernels"
    return Verdict(
        seed, "alarm" if is_far else "agrees", f"{what}; {donors}, {imps.iterations} sweeps; {how}"
    )
