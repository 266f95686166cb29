"""A table as it was read, before any column is given a meaning."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from curelib.base.arrays import Bools, Ints
from curelib.data.report import Reading
from curelib.spec.codes import spell
from curelib.spec.reading import DateEpoch


@dataclass(frozen=True)
class Sheet:
    """A table with what its file says about it. Text stays text, so the id 007 is not made 7."""

    frame: pd.DataFrame
    row_numbers: Ints  # as a spreadsheet shows them; from 1 where a format has no header row
    reading: Reading
    sha256: str = ""
    # Stata, SPSS and R can label codes. The keys are the column, then the spelling of the code.
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)
    column_labels: dict[str, str] = field(default_factory=dict)
    epoch: DateEpoch | None = None  # how the program that wrote the file counts days
    unreadable: dict[str, str] = field(default_factory=dict)  # column -> why it was left empty

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, reading: Reading) -> "Sheet":
        return cls(frame, np.arange(1, len(frame) + 1), reading)

    def of_rows(self, rows: Bools | Ints) -> "Sheet":
        frame = self.frame.iloc[rows].reset_index(drop=True)
        return replace(self, frame=frame, row_numbers=self.row_numbers[rows])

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
    """A name in lower case with spaces, so that "Rec Date" and "rec_date" are the same."""
    return re.sub(r"[\s_.]+", " ", name.casefold())


def words_of(name: str) -> str:
    """A name's words in lower case: "dateOfDeath" and "DATE_OF_DEATH" give "date of death".

    A registry's item number or abbreviation gives the words that it stands for.
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    words = re.sub(r"[\W_]+", " ", spaced.casefold()).strip()
    return _REGISTRY_ITEMS.get(re.sub(r"^(naaccr|item) ?", "n", words), words)


_REGISTRY_ITEMS = {
    # NAACCR's item numbers
    **{"n20": "patient id number", "n240": "date of birth", "n390": "date of diagnosis"},
    **{"n1750": "date of last contact", "n1760": "vital status", "n1860": "recurrence date"},
    **{"n1787": "survival months", "n1910": "cause of death"},
    # SEER's text files
    **{"pubcsnum": "patient id", "srv time mon": "survival months"},
    **{"stat rec": "vital status recode", "vsrtsadx": "cause specific death"},
    **{"odthclass": "other cause of death", "codpub": "cause of death"},
    # EBMT's registry
    **{"dattrt": "transplant date", "datrel": "relapse date", "vrelprog": "relapse"},
    **{"datlast": "date of last contact", "vpatstat": "survival status"},
}
_FORMS: tuple[Callable[[str], str], ...] = (str, str.casefold, bare_name)


def index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """A named index counts as a column, since it is often the id."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame
