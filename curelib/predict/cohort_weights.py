"""The weights of a cohort that is given as rows of covariates."""

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats
from curelib.base.errors import field_error
from curelib.spec.notices import Notice


def weights_of_rows(frame: pd.DataFrame, column: str | None) -> Floats | None:
    """The model's column of weights, or None if it names none or the rows lack it."""
    if column is None or column not in frame or frame.empty:
        return None
    weights: Floats = pd.to_numeric(frame[column], errors="coerce").to_numpy(float, na_value=np.nan)
    if len(bad := np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))):
        raise field_error(
            "cohort",
            f"in row {bad[0] + 1}, the weight {column!r} is missing, negative or not a number. "
            "Give every row a weight of 0 or more, or remove the column.",
        )
    if not weights.any():
        raise field_error("cohort", f"every weight in {column!r} is zero. Check the column.")
    return weights


def unweighted_notice(column: str) -> Notice:
    return Notice(
        code="unweighted_average",
        message=f"The fit is weighted, but this cohort has no column {column!r}, so its rows count "
        "equally. Add that column if the rows are a weighted sample.",
    )
