"""How the way in which the data were collected changes their imputation.

A model lists its study designs by name, in `Model._designs`. Under any method, the builder passes each thing
that it makes through all of them in that order, so designs combine. The built-in ones are in `designs/`.
"""

from collections.abc import Collection, Iterator
from typing import ClassVar

from lacunar.data.subjects import Subjects
from lacunar.data.table import Table
from lacunar.formula.design import Design
from lacunar.imputation.model import ImputationModel, Part
from lacunar.imputation.options import Request
from lacunar.imputation.resolve.choices import Chooser
from lacunar.imputation.resolve.variables import ColumnModel, Variable, Variables
from lacunar.models.base.compiled import Compiled
from lacunar.submodels.computed_predictors import Predictors
from lacunar.submodels.submodel import Submodel

DESIGNS: dict[str, type["StudyDesign"]] = {}


class StudyDesign:
    """`class Survey(StudyDesign, name="survey")` registers one. Each hook here changes nothing."""

    name: ClassVar[str]
    # What a message calls it.
    words: ClassVar[str]
    # The names of the designs with which it cannot be combined.
    excludes: ClassVar[tuple[str, ...]] = ()
    # Whether `column_model` gives a column several regressions, so that no single one can be a factor.
    divides_conditionals: ClassVar[bool] = False

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is not None:
            cls.name, DESIGNS[name] = name, cls

    def __init__(self, variables: Variables) -> None:
        """It may change the variables' roles, or add rows or working columns to their table."""
        self.variables = variables

    # The call as a whole

    @classmethod
    def applies(cls, variables: Variables) -> bool:
        """Whether it has anything to do in this call."""
        return True

    @classmethod
    def default_method(cls, compiled: Compiled, request: Request) -> str:
        """For a call that names none. The request has the model's usual one."""
        return request.method

    @classmethod
    def implied(cls, table: Table, compiled: Compiled, request: Request, chooser: Chooser) -> Request:
        """The request with any conditionals that the design implies; the same object if there are none."""
        return request

    @classmethod
    def clusters(
        cls, table: Table, compiled: Compiled | None, request: Request, chooser: Chooser
    ) -> Subjects | None:
        """The clusters in which the rows lie. Every regression gets random intercepts for them."""
        return None

    @classmethod
    def sentences(cls, request: Request, model: ImputationModel) -> Iterator[str]:
        """For the report's methods paragraph."""
        return iter(())

    def finished(self, model: ImputationModel) -> ImputationModel:
        """The last word on the whole imputation model."""
        return model

    # The outcome

    def outcomes(self, regressions: list[Submodel]) -> list[Submodel]:
        """The chains' regressions of the outcome. They may be wider than the analysis."""
        return regressions

    def outcome_model(self, variable: Variable, regressions: list[Submodel]) -> ColumnModel | None:
        """How the outcome's gaps are drawn, if not as usual. Its conditionals replace those regressions."""
        return None

    # Each column's regression, in the order in which it is built

    def leaves_out(self, variable: Variable) -> Collection[Variable]:
        """The columns that must not predict this one."""
        return ()

    def context(self, variable: Variable) -> Design:
        """What the column's regression conditions on, besides the other columns."""
        return Design()

    def with_the_outcome(self, variable: Variable, predictors: Predictors) -> Predictors:
        """The column's predictors, when the outcome is among them."""
        return predictors

    def predictors(self, variable: Variable, found: Predictors) -> Predictors:
        """The last word on the column's predictors, stated or not."""
        return found

    def conditional(self, variable: Variable, regression: Submodel) -> Submodel:
        """The column's regression, which may be confined to some rows."""
        return regression

    def parts(self, variable: Variable, part: Part) -> list[Part]:
        """The regressions into which one is divided, each for its own rows."""
        return [part]

    def random_intercept_groups(self, variable: Variable | None = None) -> Subjects | None:
        """The groups that get a random intercept in this column's regression, or in a joint model."""
        return None

    def column_model(self, model: ColumnModel) -> ColumnModel:
        """The last word on a column's own model."""
        return model

    # Each column's kernel, under `smc`

    def is_a_factor(self, variable: Variable) -> bool:
        """Whether the column's regression is a factor of the columns that it reads, as an auxiliary's is."""
        return False

    def conditions_on_the_outcome(self, variable: Variable) -> bool:
        """Whether the outcome predicts the column, so that its likelihood must not be a factor too."""
        return False
