"""The choices behind an imputation model of format version 2.

The model is built once more, and each question is answered as its release answered it: by reading the saved
model, or by that release's rule where the model does not show the answer. Never change these rules.
"""

from collections.abc import Iterator
from dataclasses import replace

from lacunar.data.notes import Note
from lacunar.data.table import Table
from lacunar.errors import collected_warnings
from lacunar.files.saved import version_1
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.imputation.resolve import resolve, transformations
from lacunar.imputation.resolve.choices import Choices, Chooser, Rules
from lacunar.imputation.resolve.choose import (
    blocks,
    defaults,
    derived,
    flexible,
    predictors,
    recording,
    roles,
    width,
)
from lacunar.imputation.resolve.designs import competing_causes, matched_smc, start_stop, surveys
from lacunar.imputation.resolve.identity import Equation, Identity, Indicators
from lacunar.imputation.resolve.variables import Regressand, Variable, Variables
from lacunar.imputation.setup import Setup
from lacunar.models.base.compiled import Compiled
from lacunar.native import Array
from lacunar.records import each
from lacunar.submodels.families import Gaussian, Recording, is_normal
from lacunar.submodels.submodel import Submodel
from lacunar.submodels.supports import Donors


def recovered(is_from_version_1: bool, run: Setup) -> Choices:
    if run.model.joint:
        # It cannot impute new rows, so nothing would read them.
        return Choices()
    rules = version_1.rules(run.request)
    chooser = Chooser(rules=rules if is_from_version_1 else {**rules, **_Reader(run).rules()})
    with collected_warnings():
        return resolve(Table(run.table.frame), run.request, chooser).choices


class _Reader:
    def __init__(self, run: Setup) -> None:
        self.model, self.table, self.request = run.model, run.table, run.request
        self.targets = {self.table[target.column].name: target for target in run.model.targets}
        self.derivations = {self.table[derived.column].name: derived for derived in run.model.derivations}
        self.submodels = list(dict.fromkeys(each(run.model, Submodel)))

    def rules(self) -> Rules:
        first = version_1.rules(self.request)
        return {
            roles.role: lambda column, _: (
                "number"
                if self._noted("looks like a row number", column.name)
                else first[roles.role](column, _)
            ),
            roles.auxiliaries: lambda *_: self._noted('auxiliary="auto"')[0].columns,
            roles.outcome_parts: self._outcome_parts,
            derived.search: lambda *_: tuple(self._identities()),
            derived.tolerance: lambda table, number, _: self.derivations[table[number].name].tolerance,
            derived.is_untrusted: lambda table, identity: bool(
                self._noted("in place of each missing input", table[identity.column].name)
            ),
            derived.is_rounded: lambda table, identity: self.derivations[table[identity.column].name].rounded,
            derived.has_few_values: lambda column: len(column.distinct) <= 12,
            derived.pairs_to_split: lambda rows, inputs: (
                None if rows < 10 else "every" if inputs <= 8 else "seen"
            ),
            defaults.method: self._method,
            defaults.domain: lambda variable, compiled: transformations.domain(
                variable, transformations.non_negative(variable, compiled)
            ),
            defaults.shifts_the_value: lambda variable: self.targets[variable.name].shifted is not None,
            defaults.has_a_known_range: lambda variable: self.targets[variable.name].checks_range,
            flexible.scale: lambda _, variable, *__: self._regressions(variable.name)[0].family,
            recording.for_residuals: self._recording,
            blocks.find: lambda *_: self._blocks(),
            width.strongest: self._predictors,
            predictors.followed_curves: lambda _, read, readers: tuple(
                reader.name
                for reader in readers
                if set(self._regressions(reader.name)) & set(self.targets[read.name].factors)
            ),
            predictors.reach: lambda: 0.5,
            predictors.room_for_means: lambda clusters: len(clusters) - 3,
            predictors.logarithms: self._logarithms,
            predictors.most_slopes: lambda regressand, design: (
                first[predictors.most_slopes](regressand, design) if regressand.observed < 10 else None
            ),
            predictors.shrinkage: lambda regressand, design: (
                min(8 / (len(design) - 1), 2.5) if regressand.observed < 4 * (len(design) - 1) else None
            ),
            competing_causes.other_causes: lambda _: tuple(
                expr.parts(hazard.response)[0][2] for hazard in self.model.outcomes[1:]
            ),
            matched_smc.has_few_cases: lambda cases, coefficients: bool(cases < 5 * coefficients),
            start_stop.tells_of_the_subject: lambda column, _: column.name in self.model.modelled,
            surveys.has_room_for_the_rank: lambda compiled: (
                compiled.table.rows >= 50 * len(compiled.outcomes[0].design)
            ),
        }

    def _noted(self, words: str, *columns: str) -> list[Note]:
        return [note for note in self.model.notes if words in note.text and set(columns) <= set(note.columns)]

    def _regressions(self, name: str, variant: tuple[str, ...] = ()) -> list[Submodel]:
        """The column's own, its main one first; or those that a `Regressand` with this variant stands for."""
        label = f"the model for {name!r}"
        if len(variant) == 2 and variant[0] in self.derivations:
            label += f" given {variant[0]!r} and not {variant[1]!r}"
        found = [submodel for submodel in self.submodels if submodel.label == label]
        main = [self.targets[name].parts[0].conditional] if name in self.targets and not variant else []
        absent = {number for number, column in enumerate(self.model.columns) if column.name in variant[-1:]}
        return [*main, *(submodel for submodel in found if absent.isdisjoint(submodel.design.columns))]

    def _method(self, variables: Variables, variable: Variable, observed: Array, _: bool) -> str:
        if observed.min() == observed.max():
            # Its saved model is that of a constant, whatever had been chosen.
            return "binomial" if variable.conditional.bounds is None else "gaussian"
        if variable.name in self.targets:
            return self.targets[variable.name].family
        for regression in self._regressions(variable.name):
            if not is_normal(regression.family):
                return regression.family.tag
            return "gaussian" if regression.response == variable.value else "lognormal"
        # A complete column under a skip pattern is saved only if it has levels.
        return "gaussian"

    def _recording(self, variable: Variable, *_: object) -> Recording | None:
        support = self.targets[variable.name].support if variable.name in self.targets else None
        return support.recording if isinstance(support, Donors) else None

    def _outcome_parts(self, table: Table, compiled: Compiled, _: list[int]) -> tuple[str, ...]:
        """That release drew the outcome's first incomplete column that it could, or else a complete one."""
        regression, columns = compiled.outcomes[0], compiled.outcome_columns
        if not isinstance(regression.family, Gaussian) or compiled.latent:
            return ()
        drawable = (
            n for n in columns if n not in compiled.covariates and expr.inverse(regression.response, n)
        )
        drawn = min(drawable, key=lambda number: not table[number].incomplete, default=None)
        return () if drawn is None else tuple(table[number].name for number in columns if number != drawn)

    def _predictors(
        self, _: Variables, regressand: Regressand, candidates: list[Variable], *__: object
    ) -> tuple[str, ...] | None:
        saved = self._regressions(regressand.variable.name, regressand.variant)
        if self.request.max_predictors is None or len(candidates) <= self.request.max_predictors or not saved:
            return None
        names = {*saved[0].design.names}
        return tuple(
            other.name
            for other in candidates
            if any({name, f"mean({name})"} & names for name in other.effects.names)
        )

    def _logarithms(
        self, _: Variables, regressand: Regressand, design: Design
    ) -> tuple[tuple[str, float], ...]:
        """Each was saved as log(|x|) or log(|x| + shift)."""
        saved = self._regressions(regressand.variable.name, regressand.variant)
        features = dict(saved[0].design.items()) if saved else {}
        added = (name for name in design.names if f"log({name})" in features.keys() - set(design.names))
        arguments = {name: expr.parts(features[f"log({name})"])[1] for name in added}
        return tuple(
            (name, argument[2] if argument[0] == "add" else 0.0) for name, argument in arguments.items()
        )

    def _identities(self) -> Iterator[Equation | Indicators]:
        for derivation in (derivation for derivation in self.model.derivations if not derivation.stated):
            value, first = derivation.value, expr.columns(derivation.value)[0]
            if self.model.columns[first].origin != "working":
                is_lookup = any(part[0] == "equal" for part in expr.parts(value))
                is_linear = self.table[first].kind == "category" if is_lookup else expr.is_linear(value)
                found = Identity(derivation.column, value, derivation.text, derivation.tolerance)
                yield Equation.of(replace(found, is_lookup=is_lookup, is_linear=is_linear), self.table)
            elif value == expr.equal(expr.column(first), 0):
                # The indicators of one category were derived in the order of its levels.
                names = (
                    name for name, other in self.derivations.items() if expr.columns(other.value) == [first]
                )
                yield Indicators(members := tuple(names), self.model.columns[first].levels > len(members))

    def _blocks(self) -> blocks.Blocks:
        """A part's rows are a sum of patterns, each a product of marks. New rows may lack all members."""
        seen = []
        for members in dict.fromkeys(target.block for target in self.model.targets if target.block):
            parts = (
                part for target in self.model.targets if target.column in members for part in target.parts[1:]
            )
            products = (term for part in parts for term in _terms(part.rows))
            patterns = ([n for n in members if expr.missing(n) in expr.factors(term)] for term in products)
            names = (tuple(self.table[n].name for n in numbers) for numbers in (members, *patterns))
            seen.append(blocks.Block(next(names), tuple(dict.fromkeys(names))))
        unseen = (
            replace(block, patterns=tuple(dict.fromkeys((*block.patterns, block.members)))) for block in seen
        )
        return blocks.Blocks(tuple(seen), tuple(unseen))


def _terms(total: Expr | None) -> list[Expr]:
    if isinstance(total, tuple) and total[0] == "add":
        return [*_terms(total[1]), *_terms(total[2])]
    return [] if total is None else [total]
