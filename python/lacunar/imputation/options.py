"""What a user can ask of an imputation."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal, TypeVar

from lacunar.data.columns import NOT_ASKED, whole
from lacunar.data.limits import Limit
from lacunar.data.table import Table
from lacunar.errors import ModelError, check_choice, check_count, check_number
from lacunar.formula.syntax import names_in, parse, tokenize
from lacunar.formula.terms import right_side
from lacunar.imputation import user_functions
from lacunar.imputation.column_method import METHODS, ColumnMethod
from lacunar.models.base.model import Model
from lacunar.remedies import ModelName, Step, arg, setting
from lacunar.submodels.supports import STRATEGIES

JOINT_METHODS = ("normal", "latent_normal")


@dataclass(frozen=True)
class Missingness:
    """A logistic model for a column being missing, for the `missingness` of `impute`.

    Args:
        predictors: The right-hand side of a formula, in `latent` and observed values.
        fixed: Coefficients to hold at given values, such as `{"latent": 1.2}`.
        dropout: The column that orders a subject's visits. This is then a model for leaving the study, among
            those still in it.

    Example:
        btheb = lc.datasets.load("btheb")
        model = lc.LinearMixed("bdi ~ bdi_pre + treatment + month", groups="id")
        leaving = lc.Missingness("latent + treatment", dropout="month")
        print(lc.impute(btheb, model, missingness={"bdi": leaving}, seed=1).fit())
    """

    predictors: str
    _: KW_ONLY
    fixed: Mapping[str, float] | None = None
    dropout: str | None = None

    def __post_init__(self) -> None:
        right_side(self.predictors)
        if self.fixed is not None:
            if not isinstance(self.fixed, Mapping):
                raise ModelError("fixed must map coefficients to values, as in fixed={'latent': 1.2}.")
            checked = {str(name): check_number(f"fixed[{name!r}]", v) for name, v in self.fixed.items()}
            object.__setattr__(self, "fixed", checked)


@dataclass(frozen=True)
class Conditional:
    """A column's own imputation model, for the `conditionals` of `impute`.

    Args:
        predictors: The right-hand side of a formula, such as "age + sex". By default they are chosen for you.
        family: "flexible", "gaussian", "lognormal", "binomial", "multinomial", "ordinal", "poisson",
            "negative_binomial", "pmm" or "tree". By default it follows from the column's values. Or your own
            `f(x_observed, y_observed, x_missing, rng)`, which is given pandas frames of the predictors and
            returns the gaps' values; or a scikit-learn estimator, whose predictions match donors.
        bounds: The least and the most that the column can be. Either may be `None`.
        where: A condition. The column is fitted and imputed only on the rows where it holds.
        otherwise: The value of the gaps on the other rows.
        fit_where: A condition that picks other rows to fit on, such as the control arm.
        delta: Shifts the linear predictor of the imputed cells, by a number or by an expression in complete
            columns.
        between: Where the gaps are known to lie, as under a detection limit. Each end is a number, a column's
            name or `None`.
        replicates: The columns that measure it with error. The data need not have the column itself. If they
            have it on 30 rows or more, as in a validation subsample, one measurement is enough, and that may
            be biased or a category.

    Example:
        air = lc.datasets.load("airquality")
        ozone = lc.Conditional("Wind + Temp", bounds=(0, 200))
        print(lc.impute(air, conditionals={"Ozone": ozone}, seed=1))
    """

    predictors: str | None = None
    _: KW_ONLY
    family: Any = None
    bounds: tuple[float | None, float | None] | None = None
    where: str | None = None
    otherwise: Any = None
    fit_where: str | None = None
    delta: float | str = 0.0
    between: tuple[Limit, Limit] | None = None
    replicates: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.predictors is not None:
            right_side(self.predictors)
        if isinstance(self.family, str):
            check_choice(
                "family", self.family, [name for name in METHODS if name != "function"], "Conditional"
            )
        elif self.family is not None:
            user_functions.check(self.family)
        for condition in (self.where, self.fit_where):
            if condition is not None:
                parse(tokenize(condition))
        if self.otherwise is not None and self.where is None:
            raise ModelError(
                setting.otherwise + " fills the gaps outside " + setting.where + ". Give "
                "a " + setting.where + " condition too."
            )
        if isinstance(self.delta, str):
            parse(tokenize(self.delta))
        else:
            object.__setattr__(self, "delta", check_number("delta", self.delta))
        object.__setattr__(self, "between", _checked_between(self.between))
        object.__setattr__(self, "replicates", _names(self.replicates) or None)
        object.__setattr__(self, "bounds", _checked_bounds(self.bounds))

    @property
    def _method(self) -> ColumnMethod | None:
        if self.family is None:
            return None
        return METHODS[self.family if isinstance(self.family, str) else "function"]


@dataclass(frozen=True)
class Reference:
    """For an `MMRM`: how subjects come to resemble the control arm, after dropout or another event.

    With a `GLM` the outcome is measured once, and under any strategy a missing one is drawn as a control's.

    Args:
        arm: The column of randomised arms.
        control: Its value in the control arm.
        strategy: With "jump" their mean is the control's from then on. With "copy" it was the control's all
            along. With "increments" it keeps what they had gained, and then changes as the control's does.
            Or the column with each subject's own, which may also be "random" or blank.
        where: Picks the subjects, by a condition that holds on any of their rows. The others stay missing at
            random.
        event: The column with the first visit that an event such as stopping treatment affects. A subject
            with a blank is missing at random. Outcomes seen from that visit on are left out of the imputation
            model's fit, and stay in the data. By default it is the visit after the last one seen.

    Example:
        btheb = lc.datasets.load("btheb")
        model = lc.MMRM("bdi ~ bdi_pre + treatment * C(month)", groups="id", visit="month")
        imps = lc.impute(btheb, model, reference=lc.Reference("treatment", "TAU"), seed=1)
        print(lc.marginal(imps, "treatment", by="month"))
    """

    arm: str
    control: Any
    strategy: str = "jump"
    _: KW_ONLY
    where: str | None = None
    event: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.strategy, str):
            check_choice("strategy", self.strategy, STRATEGIES, "Reference")
        if self.where is not None:
            parse(tokenize(self.where))

    @property
    def _columns(self) -> list[str]:
        """Those that say which subjects it is for, how and from when."""
        own = [] if self.strategy in STRATEGIES else [self.strategy]
        return [*own, *_names(self.event), *(names_in(self.where) if self.where else ())]

    def _is_control(self, label: object) -> bool:
        # A command line gives a number as text.
        return bool(label == self.control or str(label) == str(whole(self.control)))

    @property
    def _in_words(self) -> str:
        how = STRATEGIES.get(self.strategy, f"the strategy in {self.strategy!r}")
        return f"{how} {'after dropout' if self.event is None else f'from the visit in {self.event!r}'}"


def _checked_bounds(bounds: object) -> tuple[float | None, float | None] | None:
    if bounds is None:
        return None
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise ModelError(f"bounds must be a pair (low, high), with None for an open end, not {bounds!r}.")
    low, high = (
        None if end is None or end == sign * float("inf") else check_number("A bound", end)
        for end, sign in zip(bounds, (-1, 1), strict=True)
    )
    if low is not None and high is not None and low >= high:
        raise ModelError(setting.bounds(bounds) + " leaves no room. Put the lower bound first.")
    return None if low is None and high is None else (low, high)


def _checked_between(between: object) -> tuple[Limit, Limit] | None:
    if between is None:
        return None
    if not isinstance(between, tuple | list) or len(between) != 2:
        raise ModelError(
            f"between must be a pair (low, high) of numbers, columns' names or None, not {between!r}."
        )
    low, high = (
        end
        if isinstance(end, str)
        else None
        if end is None or end == sign * float("inf")
        else check_number("A limit", end)
        for end, sign in zip(between, (-1, 1), strict=True)
    )
    if isinstance(low, float) and isinstance(high, float) and low > high:
        raise ModelError(setting.between(between) + " leaves no room. Put the lower limit first.")
    return None if low is None and high is None else (low, high)


_Spec = TypeVar("_Spec", Missingness, Conditional)


def by_column(option: str, given: object, kind: type[_Spec]) -> dict[str, _Spec]:
    """An option's value with text for every column's name, and a `kind` for every right-hand side."""
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(isinstance(spec, str | kind) for spec in given.values()):
        raise ModelError(f"{option} must map each column to a right-hand side or an lc.{kind.__name__}.")
    return {str(name): kind(spec) if isinstance(spec, str) else spec for name, spec in given.items()}


def _names(given: object) -> tuple[str, ...]:
    """One column's name, or several."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return () if given is None else (str(given),)
    return tuple(dict.fromkeys(map(str, given)))


def _checked_derived(derived: object) -> dict[str, str] | Literal[False]:
    if derived is False:
        return False
    derived = {} if derived is None or derived is True else derived
    if not isinstance(derived, Mapping) or not all(isinstance(text, str) for text in derived.values()):
        raise ModelError(
            "derived must map each column to an expression, as in derived={'bmi': 'weight / height^2'}, or "
            "be False."
        )
    for text in derived.values():
        parse(tokenize(text))
    return {str(name): text for name, text in derived.items()}


def _checked_by(by: object) -> str | None:
    if len(names := _names(by)) > 1:
        raise ModelError(arg.by + " takes one column. For several, compute one that has their combinations.")
    return names[0] if names else None


@dataclass(frozen=True)
class Request:
    """The arguments of `impute` that decide the imputation model."""

    model: Model | None
    method: str
    missingness: dict[str, Missingness]
    conditionals: dict[str, Conditional]
    auxiliary: tuple[str, ...]
    draws: str
    # `False` also turns off the search for identities.
    derived: dict[str, str] | Literal[False]
    exclude: tuple[str, ...]
    # Nested levels, outermost first.
    groups: tuple[str, ...]
    max_predictors: int | None
    reference: Reference | None = None
    by: str | None = None

    @classmethod
    def checked(
        cls,
        model: object,
        method: str | None,
        missingness: object,
        conditionals: object,
        auxiliary: object,
        draws: str,
        *,
        derived: object = None,
        exclude: object = (),
        groups: object = None,
        max_predictors: object = None,
        reference: object = None,
        by: object = None,
    ) -> "Request":
        if model is not None and not isinstance(model, Model):
            example = f"lc.GLM({model!r})" if isinstance(model, str) else "lc.GLM('y ~ x')"
            raise ModelError(f"The model must be one of lacunar's, such as {example}, or None.")
        methods = ("fcs", *JOINT_METHODS) if model is None else model._methods
        if method is not None:
            check_choice("method", method, ("smc", "fcs", *JOINT_METHODS))
            if method not in methods:
                which = "no model" if model is None else type(model).__name__
                raise ModelError(arg.method(method) + f" does not apply with {which}. Use one of {methods}.")
        check_choice("draws", draws, ("posterior", "bootstrap"))
        has_visits = model is not None and not {"repeated_measures", "one_visit"}.isdisjoint(model._designs)
        if not (reference is None or (isinstance(reference, Reference) and has_visits)):
            raise ModelError(
                arg.reference + " "
                "takes " + Step("an lc.Reference(arm, control)", '"ARM; control=LABEL"') + ", and "
                "needs "
                + Step("an lc.MMRM or an lc.GLM as the model", ModelName("MMRM") + " or " + ModelName("GLM"))
                + "."
            )
        return cls(
            model,
            method or methods[0],
            by_column("missingness", missingness, Missingness),
            by_column("conditionals", conditionals, Conditional),
            _names(auxiliary),
            draws,
            _checked_derived(derived),
            _names(exclude),
            _names(groups),
            None if max_predictors is None else check_count("max_predictors", max_predictors, 1),
            reference,
            _checked_by(by),
        )

    @property
    def replicates(self) -> dict[str, Sequence[str]]:
        """For each true value, the names of its measurements."""
        return {name: one.replicates for name, one in self.conditionals.items() if one.replicates}

    @property
    def measurements(self) -> set[str]:
        return {name for names in self.replicates.values() for name in names}

    @property
    def functions(self) -> str:
        """A digest of the user's own methods, of which a plan has only the names."""
        families = (stated.family for stated in self.conditionals.values())
        return hashlib.sha256(repr(list(map(user_functions.fingerprint, families))).encode()).hexdigest()

    @property
    def limit_columns(self) -> set[str]:
        """The names that stand for a limit in `between=`."""
        ends = (end for stated in self.conditionals.values() for end in stated.between or ())
        return {end for end in ends if isinstance(end, str)}

    @property
    def mentioned(self) -> set[str]:
        """The names that conditionals and missingness models are for, or use."""
        texts = [spec.predictors for spec in self.missingness.values()]
        for stated in self.conditionals.values():
            settings = (stated.predictors, stated.where, stated.fit_where, stated.delta)
            texts += [text for text in settings if isinstance(text, str)]
        return self.limit_columns.union(
            _names(self.by), self.measurements, self.conditionals, self.missingness, *map(names_in, texts)
        )

    def declare(self, table: Table) -> None:
        """Tells the table what is excluded, and of any `otherwise` label that the data do not hold yet."""
        table.excluded = frozenset(self.exclude).union(self.measurements)
        for name, conditional in self.conditionals.items():
            if conditional.otherwise is not None and table[number := table.read(name)].kind == "category":
                column = table[number]
                if (
                    conditional.otherwise == NOT_ASKED
                    and column.declared
                    and NOT_ASKED not in column.declared
                ):
                    column = replace(column, declared=(NOT_ASKED, *column.declared))
                    table.frame = table.frame.holding(column.with_level(NOT_ASKED))
                table.columns[number] = column.with_level(conditional.otherwise)
        table.roles.clear()
