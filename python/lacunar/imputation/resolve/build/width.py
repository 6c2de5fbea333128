"""A bounded set of predictors for a column of a wide table."""

from collections.abc import Collection
from dataclasses import replace

from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.imputation.resolve.choose import width as choose
from lacunar.imputation.resolve.choose.level_means import Scores
from lacunar.imputation.resolve.variables import Regressand, Variable, Variables
from lacunar.submodels.computed_predictors import Components


def selected(
    variables: Variables,
    regressand: Regressand,
    candidates: list[Variable],
    always: Collection[int] = (),
    may_have_components: bool = False,
) -> list[Variable]:
    """The candidates that are to predict it, in their order. Many levels are replaced by their means."""
    ask, key = variables.chooser.ask, regressand.key
    many: tuple[str, ...] = ()
    if categories := [
        other for other in candidates if other.column.levels[2:] and other.number not in always
    ]:
        many = ask(choose.with_many_levels, key, variables, categories)
    plain = [other for other in candidates if other.name not in many]
    has_components = may_have_components and not regressand.variable.level
    if (
        names := ask(choose.strongest, key, variables, regressand, plain, always, has_components)
    ) is not None:
        plain = [other for other in plain if other.name in names or other.number in always]
        if has_components and components(variables):
            variables.reading_components.add(key)
    if not many:
        return plain
    by_name = {other.name: other for other in categories if other.name in many}
    means = ask(choose.means_of_levels, key, variables, regressand, list(by_name.values()), plain)
    coded = (replace(by_name[name], effects=_looked_up(by_name[name], scores)) for name, scores in means)
    return [*plain, *coded]


def _looked_up(category: Variable, scores: Scores) -> Design:
    """Each is a piecewise constant curve in the category's codes."""
    starts = tuple(map(float, range(len(scores[0]))))
    curves = (
        (f"level means of {category.name}[{place}]", ((starts, tuple((x,) for x in means)), category.value))
        for place, means in enumerate(scores, 1)
    )
    return Design.of(curves, f"level means of {category.name}")


def components(variables: Variables) -> Components | None:
    """They get their working columns when a regression first needs them."""
    if variables.components is None and (chosen := variables.chooser.ask(choose.components, (), variables)):
        members = (variables.by_number[variables.table.numbers[name]] for name in chosen.columns)
        features = tuple(feature for member in members for feature in member.effects.features)
        into = tuple(variables.table.derive("component") for _ in chosen.noise)
        variables.components = Components(features, chosen.scales, chosen.loadings, chosen.noise, into)
    return variables.components


def carrying_the_rest(variables: Variables, regressand: Regressand) -> Design:
    """The components as predictors, if the regression has left columns to them."""
    if regressand.key not in variables.reading_components or variables.components is None:
        return Design()
    into = variables.components.into
    features = ((f"component {place}", expr.column(number)) for place, number in enumerate(into, 1))
    return Design.of(features, "principal components")
