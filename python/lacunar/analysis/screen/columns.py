"""What a screen's columns share, and the analysis of one of them."""

import hashlib
import inspect
import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lacunar.analysis.checkpoint import Replicate
from lacunar.analysis.screen.limits import Censoring, Limits
from lacunar.data.columns import Column
from lacunar.data.frames import as_frame
from lacunar.data.table import Table
from lacunar.errors import DataError, LacunarError, ModelError, collected_warnings, listed
from lacunar.formula.design import INTERCEPT
from lacunar.formula.syntax import names_in
from lacunar.imputation.impute import ChainOptions, impute
from lacunar.imputation.options import Request
from lacunar.models.base.model import Model
from lacunar.results.rubin import POOLED


class Job(NamedTuple):
    place: int
    name: str
    # Or why it cannot be analysed.
    column: Column | str
    limit: Censoring | None


def _as_given(column: Column) -> Any:
    """A pandas column that is read as this one again, but for a date's being a number."""
    if column.kind == "category":
        codes = np.nan_to_num(column.values, nan=-1).astype(int)
        given = pd.Categorical.from_codes(codes, pd.Index(column.levels), column.ordered)
        return given if column.declared else np.asarray(given, dtype=object)
    if column.kind == "boolean":
        return pd.arrays.BooleanArray(column.values == 1, np.isnan(column.values))
    return pd.Series(column.values).astype("Int64").array if column.kind == "integer" else column.values


class Screened:
    """Checks the call, and reads once the columns that every analysis needs."""

    def __init__(
        self, data: Any, model: Model, word: str, named: Any, limits: Any, options: dict[str, Any]
    ) -> None:
        self.frame, self.model, self.word, self.options = as_frame(data, copy=False), model, word, options
        self.names = [str(name) for name in ([named] if isinstance(named, str) else named)]
        if not self.names or len(set(self.names)) < len(self.names):
            raise ModelError(f"{word}s= must name at least one column, and none twice.")
        for name in self.names:
            self.frame.position(name)
        request = self._request()
        if request.replicates:
            raise ModelError("A screen takes no replicates=. Use their mean, or lc.impute for each column.")
        self.limits = Limits(limits, self.frame, self.names)
        modelled = self.modelled = self._modelled()
        needed = {*modelled, *request.mentioned, *request.auxiliary, *request.groups, *request.exclude}
        needed.update(*map(names_in, (request.derived or {}).values()), request.derived or ())
        needed.update([request.reference.arm, *request.reference._columns] if request.reference else ())
        needed.update(set(self.frame.names) - set(self.names) if "auto" in request.auxiliary else ())
        # A screened column's own conditional is for its own analysis.
        needed -= set(request.conditionals).intersection(self.names) - modelled - set(request.auxiliary)
        shared = [name for name in self.frame.names if name in needed and name != word]
        self.shared = pd.DataFrame({name: _as_given(self.frame.read(name)) for name in shared})
        # A covariate may lie under a limit too, as when a screen adjusts for an earlier one's finding.
        stated, self._functions = dict(request.conditionals), request.functions
        for name in shared:
            if name not in request.exclude and (limit := self.limits.of(self.frame.read(name))):
                stated[name], columns = limit.stated(name, stated.get(name))
                self.shared = self.shared.assign(**columns)
        self.options = {**options, "conditionals": stated, "auxiliary": request.auxiliary}

    def _request(self) -> Request:
        defaults = {name: one.default for name, one in inspect.signature(impute).parameters.items()}
        if not isinstance(self.model, Model):
            raise ModelError(f"The model must be one of lacunar's, such as lc.GLM('y ~ {self.word} + age').")
        if unknown := [name for name in self.options if name not in defaults]:
            raise ModelError(f"screen has no option {listed(unknown)}, and neither has impute.")
        given: dict[str, Any] = defaults | self.options | {"model": self.model}
        ChainOptions.checked(given["m"], given["iterations"], 0, None, None)
        accepted = inspect.signature(Request.checked).parameters
        return Request.checked(**{name: given[name] for name in accepted})

    def _modelled(self) -> set[str]:
        """The columns that the model reads. If it compiles with none of the first few, it is at fault."""
        errors, others = [], [name for name in self.frame.names if name != self.word]
        written = set(names_in(self.model.formula)) - {self.word}
        if not (candidates := [name for name in self.names if name not in written]):
            raise ModelError(self._twice(self.names[0]))
        for name in candidates[:20]:
            # The column takes the word's name, and one that had that name gives way.
            names = [
                self.word if own == name else own if own in others else f"{own} " for own in self.frame.names
            ]
            try:
                with collected_warnings():
                    self.model._compile(table := Table(self.frame.renamed(names)))
            except LacunarError as error:
                errors.append(error)
                continue
            if self.word not in table.roles:
                raise ModelError(
                    f"The model has no {self.word!r}. Write that word where each column is to go."
                )
            return set(table.roles)
        raise errors[0]

    def _twice(self, name: str) -> str:
        """Its two copies would be imputed apart, and the fit would rest on their differences."""
        return f"{name!r} is in the model already, so it cannot also be the {self.word}. Screen the others."

    def jobs(self, places: Iterable[int]) -> list[Job]:
        found = []
        for place in places:
            name = self.names[place]
            try:
                if name in self.modelled and name != self.word:
                    raise DataError(self._twice(name))
                column = self.frame.read(name)
                found.append(Job(place, name, column, self.limits.of(column)))
            except DataError as error:
                found.append(Job(place, name, str(error), None))
        return found

    def analysis(self, seed: int) -> "Analysis":
        return Analysis(self.shared, self.model, self.word, self.options, seed, frozenset(self.names))

    def fingerprint(self) -> str:
        """Of the call and its data. A function's address differs from one process to the next."""
        call = repr((self.model, self.word, self.names, sorted(self.options.items()), list(self.shared)))
        levels = [self.frame.read(name).levels for name in self.frame.names if name in self.shared]
        digest = hashlib.sha256((re.sub(r" at 0x\w+", "", call) + self._functions + repr(levels)).encode())
        digest.update(
            pd.util.hash_pandas_object(self.shared).to_numpy().tobytes() if self.shared.size else b""
        )
        for place in range(len(self.names)):
            ((*_, column, limit),) = self.jobs([place])
            if isinstance(column, Column):
                digest.update(
                    repr(column.levels).encode() + np.nan_to_num(column.values, nan=np.inf).tobytes()
                )
            digest.update(b"" if limit is None else np.asarray(limit.limit).tobytes())
        return digest.hexdigest()


@dataclass(frozen=True, eq=False)
class Analysis:
    shared: pd.DataFrame
    model: Model
    word: str
    options: dict[str, Any]
    seed: int
    screened: frozenset[str]

    def __call__(self, jobs: list[Job]) -> list[Replicate]:
        return [self._result(job) for job in jobs]

    def _result(self, job: Job) -> Replicate:
        def with_its_name(text: object) -> str:
            return str(text).replace(repr(self.word), repr(job.name))

        terms, error = {}, None
        with collected_warnings() as said:
            try:
                terms = self._terms(job)
            except LacunarError as failure:
                error = with_its_name(failure)
        return {
            "replicate": job.place,
            "terms": terms,
            "missing": len(job.column.gaps) if isinstance(job.column, Column) else 0,
            "error": error,
            "warnings": [with_its_name(text) for text, _ in said],
        }

    def _terms(self, job: Job) -> dict[str, list[float]]:
        if isinstance(job.column, str):
            raise DataError(job.column)
        data: dict[Any, Any] = dict(self.shared.items())
        stated = self.options["conditionals"]
        # Among the auxiliaries it would predict itself.
        auxiliary = [name for name in self.options["auxiliary"] if name != job.name]
        conditionals = {
            name: one for name, one in stated.items() if name not in self.screened or name in data
        }
        data[self.word] = _as_given(job.column)
        own = stated.get(job.name, stated.get(self.word))
        if job.limit is not None:
            own, columns = job.limit.stated(self.word, own)
            data |= columns
        conditionals |= {self.word: own} if own else {}

        seed = np.random.SeedSequence([self.seed, zlib.crc32(job.name.encode())]).generate_state(1, np.uint64)
        options: dict[str, Any] = self.options | {
            "conditionals": conditionals,
            "auxiliary": auxiliary,
            "progress": False,
        }
        imps = impute(pd.DataFrame(data, copy=False), self.model, seed=int(seed[0]), threads=1, **options)
        table = imps.fit().table()
        rows = zip(table.index, table[POOLED].to_numpy().tolist(), strict=True)
        return {term: values for term, values in rows if self._is_shown(term)}

    def _is_shown(self, term: str) -> bool:
        if self.word == "outcome":
            return not term.endswith(INTERCEPT)
        return self.word in re.findall(r"[\w.]+", re.sub(r"\[.*?\]", "", term))
