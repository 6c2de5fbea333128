"""Beesley et al.'s Table S4 in brief: missing information and convergence when `x2` is missing."""

import pandas as pd

import lacunar as lc
from lacunar.errors import collected_warnings

# The paper's fraction of missing information for the first coefficient of x2.
_PUBLISHED = {
    ("mixed", "A"): 0.54,
    ("mixed", "C"): 0.52,
    ("cure", "A"): 0.46,
    ("cure", "C"): 0.36,
    ("mixture", "A"): 0.39,
    ("mixture", "C"): 0.62,
}


def convergence(data_sets: int) -> pd.DataFrame:
    rows = []
    for (study, mechanism), published in _PUBLISHED.items():
        for seed in range(data_sets):
            simulation = getattr(lc.simulate, study)(500, mechanism, seed=seed)
            missingness = {"x2": "latent"} if mechanism == "C" else None
            with collected_warnings():
                imps = lc.impute(simulation.data, simulation.model, missingness=missingness, m=10, seed=seed)
                fmi = imps.fit().table()["fmi"].filter(like="x2").iloc[0]
            overall = imps.diagnostics().attrs["multivariate_r_hat"]
            rows.append((study, mechanism, fmi, published, imps.iterations, imps.converged, overall))
    names = ["study", "mechanism", "fmi", "fmi_paper", "sweeps", "converged", "multivariate_r_hat"]
    return pd.DataFrame(rows, columns=names).groupby(names[:2], sort=False).mean()
