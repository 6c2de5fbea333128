"""An imputation model beside the data that it describes."""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cached_property

from lacunar.data.notes import about, texts
from lacunar.data.table import Completions, Table
from lacunar.errors import collected_warnings, listed
from lacunar.imputation import deriving
from lacunar.imputation.model import ImputationModel
from lacunar.imputation.options import Request
from lacunar.imputation.resolve import Resolution
from lacunar.imputation.resolve.choices import Choices
from lacunar.imputation.run.callback import Callback
from lacunar.imputation.run.schedule import Schedule
from lacunar.models.base.compiled import Compiled
from lacunar.native import Array
from lacunar.submodels.supports import External, Tree


class Setup:
    """All of a run but its chains. `compiled` saves compiling the analysis model again.

    A file from before choices were saved gives a function that recovers them, which only some uses need.
    """

    def __init__(
        self,
        request: Request,
        model: ImputationModel,
        choices: "Choices | Callable[[Setup], Choices]",
        table: Table,
        compiled: Compiled | None = None,
    ) -> None:
        self.request, self.model, self._choices, self._compiled = request, model, choices, compiled
        # The chains' table has the deduced cells, and may end in extra rows that make matched sets alike.
        self.chain_table, self.table = deriving.with_deductions(model, table), _without_extra_rows(table)
        filled = [way.column for ways in (model.targets, model.deductions, model.derivations) for way in ways]
        self._filled = [number for number in dict.fromkeys(filled) if len(self.table[number].gaps)]
        # The frame's columns that have gaps and are filled.
        self.imputed = [number for number in self._filled if model.columns[number].origin != "working"]

    @classmethod
    def of(cls, resolution: Resolution) -> "Setup":
        model, choices, variables, analysis, _ = resolution
        return cls(variables.request, model, choices, variables.table, analysis)

    @cached_property
    def choices(self) -> Choices:
        return self._choices if isinstance(self._choices, Choices) else self._choices(self)

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(self.model, self.chain_table)

    @property
    def callback(self) -> Callback | None:
        return Callback.of(self.schedule, self.request.conditionals)

    @property
    def compiled(self) -> Compiled | None:
        """The analysis model. A loaded run compiles it on first use, having warned about it before."""
        if self._compiled is None and self.request.model is not None:
            with collected_warnings():
                self._compiled = self.request.model._compile(self.table.copy())
        return self._compiled

    @cached_property
    def widened(self) -> frozenset[str]:
        """The integer columns that get fractions."""
        columns = (self.table[number] for number in self.model.fractional.intersection(self.imputed))
        return frozenset(column.name for column in columns if column.kind == "integer")

    def free_memory(self) -> None:
        """Drops what only planning needed."""
        for column in (*self.table.columns, *self.chain_table.columns):
            column.free_memory()

    def completions(self, cells: Array) -> Completions:
        """Values for the gaps of the data as given, from the chains' cells."""
        model = self.model
        drawn = Completions(self.chain_table, model.gapped, cells)
        if not (model.places or model.derivations):
            return drawn
        latent = model.latent.columns if model.latent else ()
        return deriving.completed(model, drawn, self.table, [*self._filled, *latent])

    def for_analysis(self, completions: Completions, compiled: Compiled) -> Completions:
        """The same values in a compiled model's table, where the latent variable may have other numbers."""
        renumbered = {}
        if compiled is self._compiled and compiled.latent and self.model.latent:
            renumbered = dict(zip(self.model.latent.columns, compiled.latent.columns.values(), strict=True))
        gapped = tuple(renumbered.get(number, number) for number in completions.gapped)
        return Completions(compiled.table, gapped, completions.cells)

    def notes(self, redundant: Collection[tuple[str, str]]) -> list[str]:
        """`redundant` has the label of a submodel and the name of a feature that a fit of it left out."""
        notes = texts([*self.model.model_notes, *self.model.notes])
        widened = [name for name in (self.table[n].name for n in self.imputed) if name in self.widened]
        if widened:
            notes.append(f"{listed(widened, len(widened))} gets fractional values, so it becomes floating.")
        dropped: dict[str, dict[str, None]] = defaultdict(dict)
        # A tree's regression only holds its predictors.
        trees = (target for target in self.model.targets if isinstance(target.support, Tree | External))
        unfitted = {part.conditional.label for target in trees for part in target.parts}
        for submodel in self.schedule.submodels if redundant else ():
            for name in () if submodel.label in unfitted else submodel.design.names:
                if (submodel.label, name) in redundant:
                    dropped[submodel.label][name] = None
        owners = {
            part.conditional.label: [self.table[one.column].name]
            for one in self.model.targets
            for part in one.parts
        }
        for label, names in dropped.items():
            text = f"{listed(names)} was constant or repeated other predictors in {label}"
            notes.append(about(f"{text}, and was then left out.", owners.get(label, ())))
        return notes


def _without_extra_rows(table: Table) -> Table:
    if table.rows == table.frame.rows:
        return table
    cut = table.copy()
    cut.rows = table.frame.rows
    cut.columns = [replace(column, values=column.values[: cut.rows]) for column in table.columns]
    return cut
