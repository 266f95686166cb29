"""A table as it was read, before any column is given a meaning."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from curelib.base.arrays import Ints
from curelib.data.report import Reading
from curelib.spec.codes import spell


@dataclass(frozen=True)
class Sheet:
    """The cells of a text file stay text, so that an id like 007 is not made a number."""

    frame: pd.DataFrame
    row_numbers: Ints  # as a spreadsheet shows them; from 1 where a format has no header row
    reading: Reading
    sha256: str = ""
    # By column, then by the spelling of a code: from Stata, SPSS and R's labelled vectors.
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)

    @classmethod
    def of_frame(
        cls, frame: pd.DataFrame, reading: Reading, labels: dict[str, dict[str, str]] | None = None
    ) -> "Sheet":
        return cls(frame, np.arange(1, len(frame) + 1), reading, value_labels=labels or {})

    @cached_property
    def names(self) -> list[str]:
        return [spell(name) for name in self.frame.columns]

    def positions(self, name: str) -> list[int]:
        """The columns that fit a name best: exactly, else in any case, else with any separator."""
        for form in _FORMS:
            wanted = form(spell(name))
            if found := [place for place, own in enumerate(self.names) if form(own) == wanted]:
                return found
        return []


def bare_name(name: str) -> str:
    """What "Rec Date", "rec_date" and "rec.date" have in common."""
    return re.sub(r"[\s_.]+", " ", name.casefold())


_FORMS: tuple[Callable[[str], str], ...] = (str, str.casefold, bare_name)


def index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """A named index counts as a column, since it is often the id."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame
