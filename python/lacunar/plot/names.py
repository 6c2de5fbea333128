"""What a figure calls a column: its variable label if the data have one, and else its name."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from lacunar.models.base.fitted import Fitted
from lacunar.results.pooled import Pooled
from lacunar.results.result import Result

# A level, a text, or the name of a function or an argument is no column, however it is spelt.
_PIECE = re.compile(r"""\[[^\]]*\]|'[^']*'|"[^"]*"|[\w.]+\s*(?:\(|=(?!=))|`([^`]*)`|([\w.]+)""")


class Names(NamedTuple):
    labels: Mapping[str, str]

    @classmethod
    def of_a_fit(cls, fit: Result) -> "Names":
        """Another package's fit does not say what its data were."""
        fitted = getattr(fit.fits[0] if isinstance(fit, Pooled) else fit, "_predictor", None)
        return cls(fitted.compiled.table.frame.variable_labels if isinstance(fitted, Fitted) else {})

    @classmethod
    def of_a_table(cls, table: pd.DataFrame) -> "Names":
        return cls(table.attrs.get("variable_labels", {}))

    def column(self, name: object) -> str:
        return self.labels.get(str(name), str(name))

    def setting(self, name: object, value: object) -> str:
        return f"{self.term(name)} = {format(value, 'g') if isinstance(value, float) else value}"

    def term(self, text: object) -> str:
        """A term or a coefficient, with the label of each column in it."""
        if str(text) in self.labels:
            return self.column(text)
        return _PIECE.sub(lambda piece: self.labels.get(piece[1] or piece[2], piece[0]), str(text))
