"""The object that `Result.validate` returns."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from curelib.result.validation import RiskGroup, ScoreDifference, Scores, ValidationDocument
from curelib.spec.base import Document
from curelib.spec.notices import Notice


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
        return self.document.warnings

    def to_dict(self) -> dict[str, Any]:
        return self.document.to_dict()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the validation as JSON, which holds no patient rows."""
        Path(path).write_text(json.dumps(self.to_dict(), allow_nan=False), encoding="utf-8")


def _frame(kind: type[Document], rows: Sequence[Document]) -> pd.DataFrame:
    frame = pd.DataFrame([row.to_dict() for row in rows], columns=list(kind.model_fields))
    # A column of nulls, such as an AUC without cases, is still a column of numbers.
    return frame.astype(dict.fromkeys(frame.columns[frame.isna().all()], float))
