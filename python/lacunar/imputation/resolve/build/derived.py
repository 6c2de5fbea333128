"""The derived columns of a call, stated or found, and the cells that they leave no choice for."""

from dataclasses import replace
from graphlib import TopologicalSorter

from lacunar.data.steps import column_step
from lacunar.data.table import Table
from lacunar.errors import ModelError, collected_warnings
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation.model import Deduction, Derivation, ImputationModel
from lacunar.imputation.options import Request
from lacunar.imputation.resolve.build.deductions import Deducer
from lacunar.imputation.resolve.choices import Chooser
from lacunar.imputation.resolve.choose import derived as choose
from lacunar.imputation.resolve.choose.roles import TakingPart
from lacunar.imputation.resolve.identity import Derived, Identity
from lacunar.imputation.resolve.options import stated
from lacunar.models.base.compiled import Compiled
from lacunar.remedies import arg
from lacunar.submodels.families import Gaussian

MOST_OPERATIONS, MOST_DEPTH = 2_000, 60


class DerivedColumns:
    """Making one completes the table wherever an identity leaves no choice."""

    def __init__(
        self,
        table: Table,
        analysis: Compiled | None,
        request: Request,
        chooser: Chooser,
        taking_part: TakingPart,
    ) -> None:
        self.table, self.analysis, self.request, self.chooser = table, analysis, request, chooser
        by_result = {identity.column: identity for identity in self._identities(taking_part)}
        graph = {number: identity.inputs for number, identity in by_result.items()}
        self.derived = Derived([by_result[n] for n in TopologicalSorter(graph).static_order() if n in graph])
        self.derivations = [self._add(identity) for identity in self.derived.identities]
        self.deducer = None
        if by_result:
            subjects = taking_part.groups or (analysis.clusters if analysis and analysis.latent else None)
            self.deducer = Deducer(
                table.copy(), self.derived, self.derivations, request.conditionals, subjects
            )
            self.deducer.deduce(table)
        self.deductions = tuple(
            Deduction(n, table.derive("known values", table[n].values)) for n in table.filled
        )

    def _identities(self, taking_part: TakingPart) -> list[Identity]:
        table, request, chooser = self.table, self.request, self.chooser
        found = stated.identities(table, request, chooser)
        if request.derived is False:
            return found
        for name in request.conditionals:
            table.read(name)
        evidence = (table, self.analysis, request, taking_part)
        for relation in chooser.ask(choose.search, (), *evidence, list(found)):
            found += relation.identities(table)
        if newly_incomplete := table.newly_incomplete:
            settled = [number for name, number in table.numbers.items() if not chooser.is_open(name)]
            for relation in chooser.ask(choose.search, newly_incomplete, *evidence, list(found), settled):
                found += relation.identities(table)
        return found

    def _add(self, identity: Identity) -> Derivation:
        table, derived, ask = self.table, self.derived, self.chooser.ask
        column = table[identity.column]
        derived.expanded[identity.column] = _expanded(table, identity, derived.expanded)
        if not identity.stated:
            text = f"The data show that {column.name!r} is {identity.text}, so it is derived and not imputed."
            table.note(text, "identity", column.name)
        if ask(choose.is_untrusted, [column.name], table, identity):
            derived.untrusted.add(identity.column)
        derived.few_valued.update(filter(self._has_few_values, (identity.column, *identity.inputs)))
        step = None if column.kind == "category" else column_step(column)
        rounded = ask(choose.is_rounded, [column.name], table, identity)
        return Derivation(
            identity.column, identity.value, identity.text, identity.stated, identity.tolerance, step, rounded
        )

    def _has_few_values(self, number: int) -> bool:
        return self.chooser.ask(choose.has_few_values, [self.table[number].name], self.table[number])

    def model_in_its_inputs(self) -> tuple[Compiled | None, bool]:
        """The analysis model as the chains need it, with each derived column's expression in its place.

        With it comes whether its outcome is passive, and so stays a column.
        """
        table, analysis, model = self.table, self.analysis, self.request.model
        if not (model and analysis and self.derived.expanded):
            return analysis, False
        is_passive = self._outcome_is_passive(analysis)
        as_they_are = {*(analysis.follow_up.columns if analysis.follow_up else ())}
        as_they_are.update(analysis.outcome_columns if is_passive else ())
        table.definitions = {n: value for n, value in self.derived.expanded.items() if n not in as_they_are}
        table.roles.clear()
        notes = len(table.notes)
        with collected_warnings():
            compiled = model._compile(table)
        del table.notes[notes:]
        return compiled, is_passive

    def _outcome_is_passive(self, compiled: Compiled) -> bool:
        """Whether the outcome is derived, and no normal draw of it can tell what its inputs are."""
        derived = self.derived
        if compiled.follow_up is not None or not set(compiled.outcome_columns) & set(derived.expanded):
            return False
        (regression, *_), response = compiled.outcomes, compiled.outcomes[0].response
        for number in compiled.outcome_columns:
            response = expr.substitute(response, number, derived.expanded.get(number, expr.column(number)))
        gapped = [number for number in expr.columns(response) if self.table[number].incomplete]
        if len(gapped) != 1:
            return bool(gapped)
        is_drawn = isinstance(regression.family, Gaussian) and expr.inverse(response, gapped[0]) is not None
        return (
            not is_drawn
            or self._has_few_values(gapped[0])
            or gapped[0] in derived.sources(*compiled.covariates)
        )

    def added_to(self, model: ImputationModel) -> ImputationModel:
        derivations = tuple(
            self._with_its_type(derivation, model.fractional) for derivation in self.derivations
        )
        return replace(model, derivations=derivations, deductions=self.deductions)

    def _with_its_type(self, derivation: Derivation, fractional: set[int]) -> Derivation:
        """Whole numbers stay whole, unless that would break an identity that was exact."""
        column = self.table[derivation.column]
        if derivation.rounded or column.kind == "category" or column.is_two_valued:
            return derivation
        if fractional.intersection(self.derived.sources(derivation.column)):
            return replace(derivation, fractional=True)
        return replace(derivation, step=(1.0, 1.0), rounded=True) if column.kind == "integer" else derivation


def _expanded(table: Table, identity: Identity, earlier: dict[int, Expr]) -> Expr:
    value = identity.value
    for number in identity.inputs:
        value = expr.substitute(value, number, earlier.get(number, expr.column(number)))
    if expr.depth(value) > MOST_DEPTH or len(expr.parts(value)) > MOST_OPERATIONS:
        raise ModelError(
            f"Written out in its inputs, {table[identity.column].name!r} is too long. Derive fewer columns "
            "from derived ones, or give " + arg.derived(False) + "."
        )
    return value
