"""Rows in clusters that the analysis model does not have. Each regression gets random intercepts."""

from collections.abc import Iterator

from lacunar.data.subjects import Subjects
from lacunar.data.table import Table
from lacunar.errors import DataError, ModelError, counted
from lacunar.imputation import wording
from lacunar.imputation.model import ImputationModel
from lacunar.imputation.options import Request
from lacunar.imputation.resolve.choices import Chooser
from lacunar.imputation.resolve.study_design import StudyDesign
from lacunar.imputation.resolve.variables import Variables
from lacunar.models.base.compiled import Compiled
from lacunar.remedies import Message, arg


class Groups(StudyDesign, name="groups"):
    words = Message(arg.groups)

    @classmethod
    def applies(cls, variables: Variables) -> bool:
        return variables.groups is not None and bool(variables.request.groups)

    @classmethod
    def clusters(
        cls, table: Table, compiled: Compiled | None, request: Request, chooser: Chooser
    ) -> Subjects | None:
        if not request.groups:
            return None
        if compiled and compiled.clusters:
            own = tuple(units.name for units in reversed(compiled.clusters.levels))
            if compiled.clusters.repeated and own == request.groups:
                return None
            raise ModelError(
                arg.groups + " is for a model with no clusters of its own. Leave it out with "
                f"{type(request.model).__name__}."
            )
        groups = Subjects.nested(table, request.groups, "the groups")
        if not 1 < len(groups) < table.rows:
            raise DataError(
                f"{groups.name!r} gives {counted(len(groups), 'group')} for "
                f"{counted(table.rows, 'row')}. " + arg.groups + " needs several groups, and some with "
                "several rows; otherwise leave it out."
            )
        return groups

    @classmethod
    def sentences(cls, request: Request, model: ImputationModel) -> Iterator[str]:
        nested = " within ".join(reversed(request.groups))
        if (name := nested or (request.model and request.model._survey.cluster)) is not None:
            means = " and cluster means" if any(target.has_cluster_means for target in model.targets) else ""
            yield f"The imputation allowed for clustering by {name}, with random intercepts{means}."
            if once := model.imputed_by_unit:
                yield f"We imputed {wording.named(once)} once for each cluster."
