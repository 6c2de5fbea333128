"""The plan of the sequential methods: `smc`, and `fcs` as the case in which a kernel has one factor."""

import numpy as np

from lacunar.formula import expr
from lacunar.imputation import families, grouped, latent, missingness, outcomes, skips, targets
from lacunar.imputation.families import Distribution
from lacunar.imputation.plan import Plan
from lacunar.imputation.predictors import predictors_of
from lacunar.imputation.targets import Target
from lacunar.imputation.variables import Variable, Variables
from lacunar.models.submodel import Predictors, Step, Submodel


class Planner:
    def __init__(self, variables: Variables) -> None:
        self.variables, self.table, self.compiled = variables, variables.table, variables.compiled
        self.smc = variables.request.method == "smc"
        self.latent = self.compiled.latent if self.compiled else None
        self.plan = Plan(
            self.table, variables.request.draws, self.compiled.subjects if self.compiled else None
        )
        self.missingness = missingness.submodels(variables)
        self.outcome = outcomes.incomplete(variables)
        self.outcomes: list[Submodel] = list(self.compiled.outcomes) if self.compiled else []
        self.targets: dict[Variable, Target] = {}

    def build(self) -> Plan:
        plan, variables = self.plan, self.variables
        if self.compiled and self.outcome:
            self.targets[self.outcome], self.outcomes = outcomes.target(
                variables, self.compiled, self.outcome, self.target
            )
        for variable in variables.having("event", "covariate", "auxiliary"):
            if variable.incomplete or variable.parents or (self.smc and variable.role == "auxiliary"):
                self.targets[variable] = self.target(variable)
        order = self._order()
        skipped = {variable: skips.set_skipped(self.table, variable) for variable in order}
        masked = [
            variable
            for variable in order
            if self.smc and variable.parents and skipped[variable] and variable.role != "event"
        ]
        for variable in order:
            self.targets[variable].fill(plan, variables)
        sets = [step for variable in variables.parents_first for step in skipped.get(variable, ())]
        plan.start += sets
        plan.masks = [(v.number, skips.mask(v)) for v in variables.parents_first[::-1] if v in masked]

        if self.compiled and self.latent:
            readers = [one for one in self._carried() if set(one.reads) & set(self.latent.columns.values())]
            latent.add_steps(
                plan,
                self.compiled,
                self.latent,
                self.outcomes,
                [*self.missingness, *readers],
                self._derived(),
            )
        for variable in order:
            factors = self._factors(variable, masked)
            if set(factors) & set(self._carried()):
                plan.derive(self._derived())
            self.targets[variable].impute(plan, factors, variable in masked)
            if variable.parents and variable not in masked:
                plan.sweep += skipped[variable]
        plan.sweep += sets if masked else []
        plan.sweep += self.latent.last if self.latent else ()
        self._watch()
        plan.single_sweep = not self.latent and not any(map(self._reads_imputed_values, plan.drawn))
        self._note_approximations(order)
        return plan

    def _order(self) -> list[Variable]:
        """A collapsed outcome comes last under `smc`, and under `fcs` before what it predicts."""
        roles = ["event", "covariate", "auxiliary", "outcome"] if self.smc else ["event", "outcome"]
        # Under `smc` a parent's kernel needs the value that each of its children would have.
        variables = self.variables.parents_first[:: -1 if self.smc and self._has_skips() else 1]
        incomplete = [variable for variable in variables if variable.incomplete]
        if self._has_skips():
            return sorted(incomplete, key=lambda v: self.smc and v.role in ("outcome", "event"))
        return sorted(incomplete, key=lambda v: roles.index(v.role) if v.role in roles else len(roles))

    def _has_skips(self) -> bool:
        return any(variable.parents for variable in self.variables.parents_first)

    def _carried(self) -> list[Submodel]:
        """The auxiliary submodels, which under `smc` are factors of the columns that they read."""
        return [t.own for variable, t in self.targets.items() if self.smc and variable.role == "auxiliary"]

    def _derived(self) -> list[Step]:
        auxiliaries = [t for variable, t in self.targets.items() if self.smc and variable.role == "auxiliary"]
        return [step for target in auxiliaries for step in target.derived]

    def _factors(self, variable: Variable, masked: list[Variable]) -> list[Submodel]:
        children = [child for child in self.variables.parents_first if variable.number in child.parents]
        pairs = [
            (child, witness) for child in children for witness in [child, *self.variables.descendants(child)]
        ]
        factors = [factor for pair in pairs for factor in skips.consistency(self.table, *pair)]
        # A discrete child tells how likely `where` is even when it equals its `otherwise`.
        factors += [
            self.targets[c].own
            for c in children
            if c in self.targets and "levels" in self.targets[c].distribution.support
        ]
        if not self.smc or variable.role == "event":
            return factors
        changed = {variable.number, *(d.number for d in self.variables.descendants(variable) if d in masked)}
        parts = [*([self.latent.own] if self.latent else []), *self.outcomes, *self._carried()]
        return list(dict.fromkeys([part for part in parts if changed & set(part.reads)] + factors))

    def target(self, variable: Variable, distribution: Distribution | None = None) -> Target:
        values = targets.fitted_values(self.variables, variable)
        method = self.variables.request.method
        distribution = distribution or families.choose(variable, np.unique(values), self.compiled, method)
        design, steps = self.predictors(variable)
        if distribution.family["name"].endswith("gaussian"):
            design = targets.within_means(self.variables, variable, design, len(values))
        known_only = not self.smc or variable.role == "event"
        own = targets.own_model(self.variables, variable, distribution, design, known_only)
        if self.smc and variable.role == "auxiliary" and self.outcome:
            own = outcomes.blind_to_delta(self.table, self.targets[self.outcome], own)
        single = values.min() == values.max() and not variable.column.is_two_valued
        if (
            self.compiled
            and self.compiled.alike
            and variable.role in ("covariate", "auxiliary")
            and not (variable.per_subject or single)
        ):
            own, moves = grouped.with_intercepts(self.plan, own, self.compiled.alike)
            steps += moves
        target = Target(variable, distribution, [(own, None)], steps)
        if variable.role == "event" and variable.predictors is None:
            self.table.note(f"{variable.name!r} is imputed by {distribution.words} on {design.describe()}.")
        if variable.conditional.bounds is None and distribution.family["name"] == "truncated_gaussian":
            self.table.note(f"{variable.name!r} is kept at zero or more, as the formula needs.")
        if single and variable.incomplete:
            self.table.note(f"{variable.name!r} shows a single value, so its gaps get that value.")
            return target.constant()
        return target

    def predictors(self, variable: Variable) -> Predictors:
        return predictors_of(self.variables, variable, self.outcomes)

    def _watch(self) -> None:
        for part in [*([self.latent.own] if self.latent else []), *self.outcomes, *self.missingness]:
            self.plan.watch(part, part.coefficient_names, part.variance_names)

    def _reads_imputed_values(self, submodel: Submodel) -> bool:
        """Whether its fit, or a draw from it, depends on what an earlier sweep imputed."""
        gapped = set(self.plan.gapped)
        own = gapped & set(expr.columns(submodel.response))
        unseen = [self.table[number].gaps for number in own]
        counted = (
            np.ones(self.table.rows) if submodel.rows is None else self.table.evaluate([submodel.rows])[0]
        )
        return bool(gapped & set(submodel.reads)) or any(counted[gaps].any() for gaps in unseen)

    def _note_approximations(self, order: list[Variable]) -> None:
        roles = {variable.role for variable in order}
        if self.smc and "event" in roles and len(roles) > 1:
            self.table.note(
                "Events come from their own regression, so with other columns missing too the imputation is "
                "only approximately compatible with the model."
            )
        if self.outcome and self.plan.draws == "bootstrap":
            latent.warn_about_bootstrap(self.outcome.name, self.missingness)
