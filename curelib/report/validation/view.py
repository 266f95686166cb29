"""The object that `Result.validate` returns."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from curelib.report.text import joined, notes_text, paragraph, table_text, verdict_text
from curelib.report.validation.tables import TITLES, facts, validation_tables
from curelib.result.validation import RiskGroup, ScoreDifference, Scores, ValidationDocument
from curelib.spec.base import Document
from curelib.spec.notices import Notice

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Validation:
    """How well a result predicted. `document` holds it all, as docs/methods/validation.md lists."""

    def __init__(self, document: ValidationDocument) -> None:
        self.document = document

    @property
    def scores(self) -> pd.DataFrame:
        """For each `state` and `time`: `brier`, `null_brier` and `auc`, with their errors."""
        return _frame(Scores, self.document.scores)

    @property
    def calibration(self) -> pd.DataFrame:
        """For each `state`, `time` and risk `group`: `mean_predicted` and `observed`."""
        return _frame(RiskGroup, self.document.calibration)

    @property
    def difference(self) -> pd.DataFrame:
        """Each score less that of `against`, with its interval; empty without `against`."""
        return _frame(ScoreDifference, self.document.difference)

    @property
    def warnings(self) -> list[Notice]:
        """What to bear in mind, the most serious first."""
        return self.document.warnings

    def summary(self) -> str:
        """The verdict and the tables, as text."""
        document = self.document
        heading = f"{TITLES[document.design]}\n{paragraph(facts(document), '  ')}"
        tables = map(table_text, validation_tables(document))
        return joined([verdict_text(self.warnings), heading, *tables, notes_text(self.warnings)])

    def plot(self, name: str = "calibration") -> "Figure":
        """Draw a figure.

        Parameters
        ----------
        name : {"calibration", "brier", "auc"}
            Observed against predicted risk, or a score at each horizon.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with a panel for each state.
        """
        from curelib.report.validation.figures import figure_entry  # Matplotlib is slow to import

        return figure_entry(self.document, name).draw()

    def export(
        self,
        path: str | os.PathLike[str],
        *,
        figure: str | None = None,
        caption: bool | None = None,
    ) -> None:
        """Write the validation to a file, whose ending sets its format.

        Parameters
        ----------
        path : path
            ``.html`` gets everything, ``.docx`` and ``.xlsx`` the tables, and ``.pdf`` the figures.
        figure : str, optional
            Write only this figure, as ``.pdf``, ``.png`` (300 dpi) or ``.svg``.
        caption : bool, optional
            Whether `figure` has its caption under it. By default only SVG has none.
        """
        from curelib.report.validation.files import file_for  # Matplotlib is slow to import

        Path(path).write_bytes(file_for(path, self.document, figure, caption))

    def to_dict(self) -> dict[str, Any]:
        """The whole document as a mapping."""
        return self.document.to_dict()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the validation as JSON, which holds no patient rows."""
        Path(path).write_text(json.dumps(self.to_dict(), allow_nan=False), encoding="utf-8")

    def __repr__(self) -> str:
        return self.summary()


def _frame(kind: type[Document], rows: Sequence[Document]) -> pd.DataFrame:
    frame = pd.DataFrame([row.to_dict() for row in rows], columns=list(kind.model_fields))
    # A column of nulls, such as an AUC without cases, is still a column of numbers.
    return frame.astype(dict.fromkeys(frame.columns[frame.isna().all()], float))
