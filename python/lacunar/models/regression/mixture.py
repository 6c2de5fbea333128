"""A finite mixture of regressions."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from lacunar.data.columns import Column
from lacunar.data.table import Completions, Recipe, Table
from lacunar.errors import DataError, ModelError, check_choice, check_count, counted, listed
from lacunar.formula import expr
from lacunar.formula.design import INTERCEPT, Design
from lacunar.formula.terms import right_side, two_sides
from lacunar.models.base import responses
from lacunar.models.base.compiled import Compiled, Estimate
from lacunar.models.base.fitting import estimates
from lacunar.models.base.model import Model, Option
from lacunar.models.base.predictions import Linearised, Rows
from lacunar.native import Array
from lacunar.results.layout import SCALES, Section
from lacunar.submodels import families
from lacunar.submodels.computed_predictors import Predictors
from lacunar.submodels.latent import Alignment, Latent
from lacunar.submodels.submodel import Likelihood, Submodel
from lacunar.submodels.supports import AnyLevel, Levels

MOST_CLASSES = 30
# Random starts for each class: for a fit on its own, and for one that also starts from a reference fit.
_STARTS, _STARTS_WITH_REFERENCE = 10, 1


@dataclass(frozen=True)
class Mixture(Model, name="mixture"):
    """A regression in each of several unobserved classes, which are numbered by rising intercept.

    Coefficients are named as in `class1/x` and `membership2/Intercept`. A fit's `components` are
    `class1/share`, `class1/residual_variance` and so on.

    Args:
        formula: The regression within a class.
        family: "gaussian", "binomial" or "poisson".
        classes: How many classes there are.
        membership: The terms for the log odds of each class against the first.

    Example:
        data = lc.simulate.mixture(seed=1).complete
        print(lc.Mixture("y ~ x1 + x2", classes=2).fit(data))
    """

    formula: str
    family: str = "gaussian"
    _: KW_ONLY
    classes: int = 2
    membership: str = "1"

    _options: ClassVar[Mapping[str, Option]] = {
        "family": Option("text", "NAME", "gaussian (default), binomial or poisson"),
        "classes": Option("count", "N", "default: 2"),
        "membership": Option("text", "TERMS", "predictors of the class; default: 1"),
    }

    def __post_init__(self) -> None:
        two_sides(self.formula)
        right_side(self.membership)
        check_choice("family", self.family, responses.FAMILIES)
        object.__setattr__(self, "classes", check_count("classes", self.classes, 2))
        if self.classes > MOST_CLASSES:
            raise ModelError(f"classes may be {MOST_CLASSES} at most, not {self.classes}.")

    def _compile(self, table: Table) -> "CompiledMixture":
        return CompiledMixture(self, table)

    def _description(self) -> tuple[str, Mapping[str, object]]:
        details = {"class membership on": None if self.membership == "1" else self.membership}
        return f"a mixture of {self.classes} {responses.REGRESSIONS[self.family]} regressions", details


class MixtureLikelihood(Likelihood):
    membership: Submodel
    classes: tuple[Submodel, ...]
    # Columns with each class's probability in a reference fit. Without them, intercepts rise by class.
    reference: tuple[int, ...]
    random_starts: int


def _softmax(scores: Array) -> Array:
    shares: Array = np.exp(scores - scores.max(axis=-1, keepdims=True))
    shares /= shares.sum(axis=-1, keepdims=True)
    return shares


class CompiledMixture(Compiled):
    latent: Latent
    kinds = ("mean", "class", "linear")

    def __init__(self, model: Mixture, table: Table) -> None:
        super().__init__(table, model.formula)
        self.model, self.labels = model, range(1, model.classes + 1)
        self.title = f"Mixture of {model.classes} {model.family} regressions: {model.formula}"
        response = responses.response(self.compiler, self.left, model.family)
        self.within, self.between = self.design(self.right), self.design(right_side(model.membership))
        responses.check_apart(self.compiler, response, self.within + self.between)
        classes = Column("latent", "category", np.full(table.rows, np.nan), tuple(self.labels))
        self.number = table.add(classes, Recipe(lambda _: np.nan))
        value = expr.column(self.number)
        family = families.Multinomial(model.classes)
        self.latent = Latent(
            "class",
            {"latent": self.number},
            Submodel("the membership model", family, value, self.between, prefix="membership"),
            Levels(tuple(map(float, range(model.classes)))),
            AnyLevel(model.classes),
            Design.of(((f"latent[T.{k}]", expr.equal(value, k - 1)) for k in self.labels[1:]), "latent"),
        )
        self.reference: tuple[int, ...] = ()
        self._set_classes(response, float(self.compiler.observed(response).var()) / 100)
        self._check_size()
        if any(len(table[number].gaps) for number in [*self.covariates, *self.outcome_columns]):
            self._fit_reference()
        self.sections = (
            *(Section(f"membership{k}/", f"Class {k} against 1", "Odds ratio") for k in self.labels[1:]),
            *(Section(f"class{k}/", f"Class {k}", responses.RATIOS.get(model.family)) for k in self.labels),
        )
        self.components = {f"class{k}/share": "logit" for k in self.labels}
        self.components |= {name: "log" for part in self.outcomes for name in part.variance_names}

    def _set_classes(self, response: expr.Expr, prior_variance: float) -> None:
        family = families.CANONICAL[self.model.family]
        if isinstance(family, families.Gaussian):
            family = families.Gaussian(prior_variance or 1e-30)
        rows = {k: expr.equal(expr.column(self.number), k - 1) for k in self.labels}
        self.outcomes = [
            Submodel("the outcome model", family, response, self.within, rows=rows[k], prefix=f"class{k}/")
            for k in self.labels
        ]

    def _check_size(self) -> None:
        self.size = self.model.classes * (len(self.within) + len(self.between) + 1)
        if (observed := len(self.compiler.observed(self.outcomes[0].response))) <= self.size:
            raise DataError(
                f"{counted(observed, 'observed outcome')} cannot support {self.model.classes} classes with "
                "these terms. Use fewer of either."
            )

    def _fit_reference(self) -> None:
        """Fits the reference that numbers the classes: to complete rows, or if few, to all rows filled in."""
        table, response = self.table, self.outcomes[0].response
        needed = [*self.covariates, *self.outcome_columns]
        if noisy := [table[number].name for number in needed if table[number].proxy is not None]:
            raise ModelError(
                f"A mixture cannot tell its classes from the error in {listed(noisy)}. Use the replicates' "
                "mean."
            )
        rows = expr.product(*map(expr.observed, needed))
        if table.evaluate([rows])[0].sum() < 5 * self.size:
            rows = expr.product(*map(expr.observed, self.outcome_columns))
        gapped = tuple(number for number in needed if len(table[number].gaps))
        donors = [np.resize(np.delete(table[n].values, table[n].gaps), len(table[n].gaps)) for n in gapped]
        filled = Completions(table, gapped, np.concatenate(donors)[None])
        (raw,) = estimates(filled, self.likelihood([part.on(rows) for part in self.parts]), (None, 0, 0), 1)
        used, y, *features = filled.evaluate(
            [rows, response, *self.between.features, *self.within.features], 0
        )
        odds, eta = self._predictors(np.array(features).T, raw["coefficients"])
        posterior = _softmax(odds + self._log_densities(y[:, None], eta, raw["components"]))
        posterior = np.where(used[:, None] == 1, np.nan_to_num(posterior), 0.0)
        self.reference = tuple(table.derive("reference", shares) for shares in posterior.T)
        if self.model.family == "gaussian":
            self._set_classes(response, float(posterior.sum(axis=0) @ raw["components"] / used.sum()) / 2)
        self.latent = replace(self.latent, alignment=Alignment(self.number, self.reference))

    def _log_densities(self, y: Array, eta: Array, variances: Array) -> Array:
        with np.errstate(all="ignore"):
            if self.model.family == "gaussian":
                return -((y - eta) ** 2 / variances + np.log(variances)) / 2
            return y * eta - (np.exp(eta) if self.model.family == "poisson" else np.logaddexp(0, eta))

    def _predictors(self, features: Array, coefficients: Array) -> tuple[Array, Array]:
        """Each row's log odds of each class, and its linear predictor in each."""
        count, width = self.model.classes, len(self.between)
        between, within = np.split(np.pad(coefficients, (width, 0)), [count * width])
        odds = features[:, :width] @ between.reshape(count, width).T
        return odds, features[:, width:] @ within.reshape(count, len(self.within)).T

    def likelihood(self, parts: Sequence[Submodel]) -> Likelihood:
        membership, *classes = parts
        starts = _STARTS_WITH_REFERENCE if self.reference else _STARTS
        in_each = tuple(part.substituted(self.number, float(k)) for k, part in enumerate(classes))
        return MixtureLikelihood(membership, in_each, self.reference, starts * len(classes))

    def _shares(self, estimate: Estimate) -> Array:
        features = estimate.completions.evaluate(self.between.features, estimate.which)
        z = np.array(features).reshape(len(features), self.table.rows).T
        z = z[self.analysed(estimate.completions, estimate.which)]
        z = np.pad(z if self.between.columns else z[:1], ((0, 0), (0, len(self.within))))
        shares: Array = _softmax(self._predictors(z, estimate.coefficients)[0]).mean(axis=0)
        return shares

    def component_values(self, estimate: Estimate) -> Array:
        return np.concatenate([self._shares(estimate), estimate.components])

    def concerns(self, estimate: Estimate) -> list[str]:
        rows = np.count_nonzero(self.analysed(estimate.completions, estimate.which))
        collapsed = self._shares(estimate) * rows < len(self.within) + 2
        if len(estimate.components):
            collapsed |= estimate.components < 1e-8 * estimate.components.max()
        if not collapsed.any():
            return []
        return [
            f"Class {listed((np.flatnonzero(collapsed) + 1).tolist())} collapsed onto a few rows. Use fewer "
            "classes."
        ]

    @cached_property
    def _outcome_by_class(self) -> Design:
        return self._by_class(Design.of([(self.left.label, self.outcomes[0].response)]))

    def _by_class(self, design: Design) -> Design:
        pairs = [(a, b) for a in self.latent.design.items() for b in self.centred(design).items()]
        return design + Design.of((f"{a[0]}:{b[0]}", expr.product(a[1], b[1])) for a, b in pairs)

    def stand_ins(self, outcomes: Sequence[Submodel], others: Design, level: int) -> Predictors:
        return Predictors(
            self.latent.design + self._outcome_by_class + self._by_class(others.without(INTERCEPT))
        )

    def prediction(self, estimate: Estimate, rows: Rows, kind: str, times: Any) -> Linearised:
        within = self.within.features if kind != "class" else [0.0] * len(self.within)
        values = rows.values([*self.between.features, *within])
        odds, eta = self._predictors(values, estimate.coefficients)
        shares, identity = _softmax(odds), np.eye(self.model.classes)
        z, x = np.split(values, [len(self.between)], axis=1)

        def gradients(by_odds: Array, by_eta: Array) -> Array:
            """Applies the chain rule to derivatives shaped rows by predictions by classes."""
            parts = [
                by[..., None] * columns[:, None, None, :]
                for by, columns in [(by_odds[..., 1:], z), (by_eta, x)]
            ]
            return np.concatenate([part.reshape(*part.shape[:2], -1) for part in parts], axis=2)

        if kind == "mean":
            link = responses.LINKS[self.model.family]
            to, back, slope = SCALES[link]
            mean = (shares * back(eta)).sum(axis=1, keepdims=True)
            by_odds, by_eta = (shares * part / slope(to(mean)) for part in (back(eta) - mean, slope(eta)))
            return Linearised(to(mean), gradients(by_odds[:, None], by_eta[:, None]), link)
        classes, by_class = (("class", self.labels),), np.broadcast_to(identity, (len(z), *identity.shape))
        if kind == "linear":
            return Linearised(eta, gradients(0 * by_class, by_class), "identity", classes)
        by_odds = (by_class - shares[:, None, :]) / (1 - shares[:, :, None])
        return Linearised(SCALES["logit"].to(shares), gradients(by_odds, 0 * by_class), "logit", classes)
