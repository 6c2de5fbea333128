"""How rows were sampled, and the variance that this gives any estimate.

To first order an estimate's error is the sum of its rows' influence values. Clusters are independent, so its
variance is that of their totals: within each stratum of n clusters, n / (n - 1) times their sum of squares
about the stratum's mean. This is R's `survey` for clusters drawn with replacement (Binder 1983).
"""

from typing import Any, NamedTuple

import numpy as np

from lacunar.data.columns import Mask, Positions
from lacunar.data.subjects import Subjects, is_nested
from lacunar.data.table import Table
from lacunar.errors import DataError, ModelError, check_choice, counted, listed, series
from lacunar.native import Array
from lacunar.remedies import arg

# As R's `survey.lonely.psu`.
LONELY = {
    "fail": "",
    "certainty": "adds no variance",
    "remove": "adds no variance",
    "adjust": "is compared with the mean of all clusters",
    "average": "adds the average variance of the other strata",
}


class Survey(NamedTuple):
    """The columns that describe a sampling design, by name."""

    weights: Any = None
    cluster: Any = None
    sampling_strata: Any = None
    # What becomes of a stratum with one cluster.
    lonely_psu: str = "fail"

    @property
    def columns(self) -> tuple[Any, Any, Any]:
        return self.weights, self.cluster, self.sampling_strata

    @property
    def names(self) -> list[str]:
        return [str(name) for name in self.columns if name is not None]

    def checked(self) -> "Survey":
        check_choice("lonely_psu", self.lonely_psu, LONELY)
        for option, name in zip(self._fields, self.columns, strict=False):
            if isinstance(name, bool) or not isinstance(name, str | int | np.integer | None):
                first_stage = " For several stages, name the first." if option == "cluster" else ""
                raise ModelError(f"{option}= takes the name of one column of the data.{first_stage}")
        return self


class Sampling:
    """A sampling design on a table. With no clusters each row is one, and with no strata all share one.

    Unless it is `corrected`, a variance is the plain sum of squares, as in R's `survival`.
    """

    def __init__(self, table: Table, survey: Survey, corrected: bool = True) -> None:
        self.table, self.survey, self.corrected = table, survey, corrected
        weights, cluster, strata = survey.columns
        self.weights = np.ones(table.rows) if weights is None else _weights(table, weights)
        self.strata = None if strata is None else Subjects(table, [strata], "the sampling stratum")
        self.clusters = None if cluster is None else self._clusters(cluster)
        for name in (weights, strata):
            if name is not None and table.read(name) in table.filled:
                raise DataError(
                    f"{name!r} is part of the sampling design, and its gaps were imputed. Fill in or drop "
                    "those rows, and impute again."
                )
        self.cluster_of_row = np.arange(table.rows) if self.clusters is None else self.clusters.codes
        self.stratum_of_row = np.zeros(table.rows, np.intp) if self.strata is None else self.strata.codes
        self._stratum_of_cluster = self.stratum_of_row[self.clusters.firsts if self.clusters else slice(None)]
        # How many clusters each stratum has in this table, and how many were sampled.
        self._present = np.bincount(self._stratum_of_cluster)
        self._sampled = self._before_dropping() if table.taken_from and corrected else self._present
        self._check_two_per_stratum()

    def in_words(self) -> str:
        """Describes the standard errors, as a note for a fit."""
        weights, cluster, strata = self.survey.columns
        parts = {"weights": weights, "clusters": cluster, "strata": strata}
        given = [f"{noun} {name!r}" for noun, name in parts.items() if name is not None]
        lonely = (
            f" A stratum with one cluster {LONELY[self.survey.lonely_psu]}." if self.has_lonely_strata else ""
        )
        return f"Standard errors are robust (sandwich){', with ' + series(given) if given else ''}.{lonely}"

    @property
    def has_lonely_strata(self) -> bool:
        return self.strata is not None and bool((self._sampled < 2).any())

    def _clusters(self, name: object) -> Subjects:
        clusters = Subjects(self.table, [name], "the cluster", repeated=True)
        if self.strata is None or is_nested(clusters.codes, self.strata.codes):
            return clusters
        # Public surveys number the clusters afresh in each stratum.
        self.table.note(
            f"A value of {name!r} is a different cluster in each stratum of {self.strata.name!r}."
        )
        return Subjects(self.table, [self.strata.name, name], "the cluster", repeated=True)

    def _before_dropping(self) -> Positions:
        """Counts each stratum's clusters in all the data: one with no complete case was still sampled."""
        assert self.table.taken_from is not None
        frame, kept = self.table.taken_from
        is_known = np.ones(frame.rows, dtype=bool)
        for name in self.survey.names:
            is_known[frame.read(name).gaps] = False
        whole = Sampling(Table(frame.take(np.flatnonzero(is_known))), self.survey)
        sampled, places = self._present.copy(), np.cumsum(is_known)[kept] - 1
        sampled[self.stratum_of_row] = whole._sampled[whole.stratum_of_row[places]]
        return sampled

    def _check_two_per_stratum(self) -> None:
        unit = "row" if self.clusters is None else f"cluster of {self.survey.cluster!r}"
        if not len(singletons := np.flatnonzero(self._sampled < 2)):
            return
        if self.strata is not None:
            if self.survey.lonely_psu != "fail" and len(singletons) < len(self._sampled):
                return
            labels = self.table.frame.labels(self.strata.name, self.strata.firsts[singletons].tolist())
            raise DataError(
                f"In {self.strata.name!r}, stratum {listed(labels)} has only one {unit}, so its variance "
                "cannot be estimated. If the data were filtered, use all the rows and pick the subgroup "
                "with " + arg.where + ". Otherwise merge it with a similar stratum, or give the "
                "model " + arg.lonely_psu["adjust"] + "."
            )
        if self.clusters is not None:
            raise DataError(
                f"There is only one {unit}, so no variance can be estimated. Leave out " + arg.cluster + "."
            )

    def totals(self, influence: Array) -> Array:
        """Turns influence values (rows by estimates) into T, where T'T is the estimates' covariance."""
        totals = influence if self.clusters is None else _sums(self.cluster_of_row, influence)
        if not self.corrected:
            return totals
        means = _sums(self._stratum_of_cluster, totals) / self._sampled[:, None]
        scales = np.sqrt(self._sampled / np.maximum(self._sampled - 1, 1))
        if self.has_lonely_strata:
            is_lonely = self._sampled < 2
            if self.survey.lonely_psu == "adjust":
                means[is_lonely] = totals.sum(axis=0) / self._sampled.sum()
            if self.survey.lonely_psu == "average":
                # A subgroup averages over the strata that it reaches.
                reached = np.bincount(self._stratum_of_cluster, totals.any(axis=1)) > 0
                scales *= np.sqrt(reached.sum() / max((reached & ~is_lonely).sum(), 1))
        centred = (totals - means[self._stratum_of_cluster]) * scales[self._stratum_of_cluster, None]
        # The clusters that have no row here have totals of zero.
        absent = self._sampled - self._present
        return np.vstack([centred, -means * (scales * np.sqrt(absent))[:, None]]) if absent.any() else centred

    def variances(self, influence: Array) -> Array:
        """Returns each estimate's variance, from its influence values as rows by estimates."""
        totals = self.totals(influence)
        variances: Array = np.einsum("ij,ij->j", totals, totals)
        return variances

    def count(self, rows: Mask | Positions) -> tuple[int, int]:
        """The numbers of clusters and of strata that these rows are in."""
        clusters, strata = (np.bincount(codes[rows]) for codes in (self.cluster_of_row, self.stratum_of_row))
        return int(np.count_nonzero(clusters)), int(np.count_nonzero(strata))

    def df(self, rows: Mask | Positions) -> int:
        """The degrees of freedom of an estimate from these rows: their clusters less their strata."""
        clusters, strata = self.count(rows)
        return max(clusters - strata, 1)


def _weights(table: Table, name: object) -> Array:
    number = table.read(name)
    table.require_complete([number], "the sampling weight")
    column = table[number]
    if column.kind not in ("number", "integer", "boolean"):
        raise DataError(f"As the sampling weight, column {column.name!r} must hold numbers. Convert it.")
    if len(negative := np.flatnonzero(column.values < 0)):
        raise DataError(
            f"The weight {column.name!r} is negative on {table.named_rows(negative)}. If that is a code for "
            "rows outside the sample, make it zero."
        )
    if not column.values.any():
        raise DataError(
            f"The weight {column.name!r} is zero on all {counted(table.rows, 'row')}, which leaves nothing "
            "to analyse. Check that it is the right column."
        )
    return column.values


def _sums(codes: Positions, values: Array) -> Array:
    """The sums of the rows with each code."""
    from scipy.sparse import csr_array

    return np.asarray(csr_array((np.ones(len(codes)), (codes, np.arange(len(codes))))) @ values)
