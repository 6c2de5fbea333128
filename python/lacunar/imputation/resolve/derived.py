"""The columns that are functions of others, stated or found. They are no variables of the chains."""

from dataclasses import dataclass, field, replace
from graphlib import TopologicalSorter

from lacunar.data.table import Table
from lacunar.errors import ModelError, counted, listed
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation.model import Deduction, Derivation, ImputationModel
from lacunar.imputation.options import Request
from lacunar.imputation.resolve import deductions, identities, stated
from lacunar.imputation.resolve.deductions import Deducer
from lacunar.imputation.resolve.defaults import Defaults
from lacunar.imputation.resolve.identities import Identity, Pool
from lacunar.imputation.resolve.roles import Roles, mentioned
from lacunar.models.base.compiled import Compiled
from lacunar.submodels.families import Gaussian

_MOST_OPERATIONS, _MOST_DEPTH = 2_000, 60


@dataclass(frozen=True)
class Derived:
    # Each comes after those that it reads.
    identities: list[Identity] = field(default_factory=list)
    # Each result in terms of columns that are not derived.
    expanded: dict[int, Expr] = field(default_factory=dict)
    # The results that were computed with a stand-in for missing inputs.
    untrusted: set[int] = field(default_factory=set)
    derivations: list[Derivation] = field(default_factory=list)
    deductions: list[Deduction] = field(default_factory=list)
    deducer: Deducer | None = None

    def sources(self, *numbers: int) -> list[int]:
        """The columns that are drawn or observed in place of these: a derived one's inputs, or itself."""
        return expr.columns(*(self.expanded.get(number, expr.column(number)) for number in numbers))

    @property
    def inputs(self) -> list[int]:
        return self.sources(*self.expanded)

    def added_to(self, model: ImputationModel, table: Table) -> ImputationModel:
        derivations = tuple(self._with_its_type(one, model.fractional, table) for one in self.derivations)
        return replace(model, derivations=derivations, deductions=tuple(self.deductions))

    def _with_its_type(self, derivation: Derivation, fractional: set[int], table: Table) -> Derivation:
        """Whole numbers stay whole, unless that would break an identity that was exact."""
        column = table[derivation.column]
        if derivation.rounded or column.kind == "category" or column.is_two_valued:
            return derivation
        if fractional.intersection(self.sources(derivation.column)):
            return replace(derivation, fractional=True)
        return replace(derivation, step=(1.0, 1.0), rounded=True) if column.kind == "integer" else derivation


def resolve(
    table: Table, compiled: Compiled | None, request: Request, roles: Roles, defaults: Defaults
) -> Derived:
    """It completes the table wherever an identity leaves no choice."""
    found = stated.identities(table, request)
    if defaults.identities and request.derived is not False:
        found += _search(table, compiled, request, roles, found)
    if not found:
        return Derived()
    by_result = {identity.column: identity for identity in found}
    order = TopologicalSorter({identity.column: identity.inputs for identity in found}).static_order()
    derived = Derived([by_result[number] for number in order if number in by_result])
    for identity in derived.identities:
        derived.expanded[identity.column] = _expanded(table, identity, derived.expanded)
        derived.derivations.append(deductions.derivation(table, identity))
        if _note(table, identity):
            derived.untrusted.add(identity.column)
    subjects = roles.groups or (compiled.clusters if compiled and compiled.latent else None)
    deducer = Deducer(table.copy(), derived.identities, derived.untrusted, request.conditionals, subjects)
    deducer.deduce(table)
    for number in table.filled:
        derived.deductions.append(Deduction(number, table.derive("known values", table[number].values)))
    return replace(derived, deducer=deducer)


def _search(
    table: Table, compiled: Compiled | None, request: Request, roles: Roles, known: list[Identity]
) -> list[Identity]:
    conditionals = {table.read(name): one for name, one in request.conditionals.items()}
    covariates = compiled.covariates if compiled else roles.covariates
    outcomes = compiled.outcome_columns if compiled else []
    taking_part = {*covariates, *outcomes, *roles.auxiliaries, *conditionals}
    taking_part.update(*(identity.inputs for identity in known))
    taking_part -= {*roles.identifiers, *(identity.column for identity in known)}
    # A yes or no that is asked of some rows only is expected to agree with its condition.
    taking_part -= {n for n, one in conditionals.items() if one.where and table[n].is_two_valued}
    if not any(table[number].incomplete for number in taking_part):
        return []
    needed = [*compiled.context.columns, *expr.columns(compiled.time_at_risk)] if compiled else []
    spoken_for = {*needed, *(table.numbers[name] for name in mentioned(request) if name in table.numbers)}
    numeric = {n for n, one in conditionals.items() if one.family or one.bounds or one.between or one.delta}
    numeric.update(number for number in outcomes if not table[number].is_two_valued)
    free_valued = {number for number in numeric if table[number].kind != "category"}
    free_valued.update(number for number, one in conditionals.items() if one.where)
    pool = Pool(
        table,
        sorted(taking_part, key=lambda number: table.frame.position(table[number].name)),
        frozenset(spoken_for),
        frozenset(free_valued),
        frozenset(roles.modelled),
        frozenset(outcomes),
    )
    found = identities.find(pool)
    # A covariate cannot be read as a function of the outcome.
    from_outcome = set(outcomes)
    while more := {one.column for one in (*known, *found) if from_outcome & set(one.inputs)} - from_outcome:
        from_outcome |= more
    return [one for one in found if not (compiled and one.column in from_outcome & set(covariates))]


def _expanded(table: Table, identity: Identity, earlier: dict[int, Expr]) -> Expr:
    value = identity.value
    for number in identity.inputs:
        value = expr.substitute(value, number, earlier.get(number, expr.column(number)))
    if expr.depth(value) > _MOST_DEPTH or len(expr.parts(value)) > _MOST_OPERATIONS:
        raise ModelError(
            f"Written out in its inputs, {table[identity.column].name!r} is too long. Derive fewer columns "
            "from derived ones, or give derived=False."
        )
    return value


def _note(table: Table, identity: Identity) -> bool:
    """Says what was found, and where the data disagree. Returns whether they show a stand-in for gaps."""
    name, text, mistyped = table[identity.column].name, identity.text, identity.mistyped(table)
    if not identity.stated:
        table.note(
            f"The data show that {name!r} is {text}, so it is derived and not imputed.", "identity", name
        )
    if len(mistyped):
        said = f"{name!r} is not {text} on {table.named_rows(mistyped)}. Those values are left as they are."
        if identity.stated and len(mistyped) > 0.02 * (table.rows - len(table[identity.column].gaps)):
            table.note(
                f"{said} Check the expression, or drop the column to have it computed.", "contradiction", name
            )
        else:
            table.note(said, "identity", name)
    if count := deductions.placeholder_rows(table, identity):
        inputs = listed(table[number].name for number in identity.inputs)
        table.note(
            f"On {counted(count, 'row')} where {name!r} is missing, {inputs} have one set of values that is "
            f"rare elsewhere, so {name!r} gets one value on them all. If that is a code for missing, set "
            "them to missing.",
            "contradiction",
            name,
        )
    if stand_in := deductions.stand_in_for_gaps(table, identity):
        table.note(
            f"{name!r} seems to have been computed with {stand_in} in place of each missing input. Those "
            "values are kept, and will bias an analysis of it. Set them to missing, to have them derived.",
            "contradiction",
            name,
        )
    return stand_in is not None


def outcome_is_passive(table: Table, compiled: Compiled, derived: Derived) -> bool:
    """Whether the outcome is derived, and no normal draw of it can tell what its inputs are."""
    if compiled.follow_up is not None or not set(compiled.outcome_columns) & set(derived.expanded):
        return False
    (regression, *_), response = compiled.outcomes, compiled.outcomes[0].response
    for number in compiled.outcome_columns:
        response = expr.substitute(response, number, derived.expanded.get(number, expr.column(number)))
    gapped = [number for number in expr.columns(response) if table[number].incomplete]
    if len(gapped) != 1:
        return bool(gapped)
    is_drawn = isinstance(regression.family, Gaussian) and expr.inverse(response, gapped[0]) is not None
    has_few_values = len(table[gapped[0]].distinct) <= deductions.FEW_VALUES
    return not is_drawn or has_few_values or gapped[0] in derived.sources(*compiled.covariates)
