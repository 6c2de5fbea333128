"""The steps that draw the model's parameters and its latent variable."""

from collections.abc import Sequence

from lacunar.errors import warn
from lacunar.imputation.missingness import PREFIX
from lacunar.imputation.plan import Plan
from lacunar.models.compiled import Compiled
from lacunar.models.submodel import TRIES, Latent, Step, Submodel

# After a refit the current value is stale, so the slice step from it must be all but out of reach.
_TRIES_WHEN_STALE = 1 << 20


def add_steps(
    plan: Plan,
    compiled: Compiled,
    latent: Latent,
    outcomes: Sequence[Submodel],
    readers: Sequence[Submodel],
    derived: Sequence[Step],
) -> None:
    """`readers` are the other submodels that read the latent variable, and `derived` what they need."""
    parts, numbers = [latent.own, *outcomes], list(latent.columns.values())

    def refit(draw: str) -> Step:
        return {"refit": {"model": compiled.analysis(parts), "submodels": parts, "draw": draw}}

    def impute(factors: Sequence[Submodel], tries: int) -> Step:
        fields = {"columns": numbers, "own": latent.own, "factors": list(factors), "support": latent.support}
        return {"impute": fields | {"by": plan.subjects, "rows": None, "tries": tries}}

    for number in numbers:
        plan.fill(number, latent.source, plan.subjects)
    plan.start += [refit("mode"), impute(outcomes, TRIES), *latent.last]
    plan.derive(derived)
    plan.draw(readers)
    if plan.draws == "bootstrap":
        steps = [refit("bootstrap"), impute([*outcomes, *readers], _TRIES_WHEN_STALE)]
    else:
        before, after = compiled.moves(outcomes, readers)
        steps = [*before, impute([*outcomes, *readers], TRIES), *after]
    for step in steps:
        plan.add(step)
    for number in numbers:
        if len(plan.table[number].gaps):
            plan.watch_mean(number)
    labels = dict.fromkeys(submodel.label for submodel in [*parts, *readers])
    plan.lines.append(f"latent: {latent.description}, from {' times '.join(labels)}")


def warn_about_bootstrap(outcome: str, missingness: Sequence[Submodel]) -> None:
    if any(submodel.prefix == f"{PREFIX}{outcome})/" for submodel in missingness):
        warn(
            f'With draws="bootstrap", the refits ignore why the outcome {outcome!r} is missing, and '
            'intervals come out too narrow. Use the default, draws="posterior".'
        )
