"""The columns of `pspline(x, df)`: Eilers and Marx's P-spline, on the knots that R survival uses.

Its penalty is the sum of squared second differences of cubic B-splines' coefficients. The columns
here span the same curves, but are turned so that the first is x itself, which is not penalised, and
the penalty is the plain sum of squares of the other coefficients. It is then a ridge, which every
likelihood block already has. See docs/methods/regression.md.
"""

from functools import cache
from typing import Any

import numpy as np

from curelib.base.arrays import Floats

PSPLINE = "pspline"
DEFAULT_DF = 4
LINEAR = "linear"
DEGREE = 3


def column_names(df: int) -> list[str]:
    return [LINEAR, *(str(number + 1) for number in range(_unit_curves(df).c.shape[1]))]


def basis(values: Floats, low: float, high: float, df: int) -> list[Floats]:
    """The columns at `values`. Beyond the range of the fitted data they go on as straight lines."""
    curves, position = _unit_curves(df), (values - low) / (high - low)
    inside = position.clip(0.0, 1.0)
    columns = curves(inside)
    outside = np.flatnonzero(position != inside)
    columns[outside] += curves(inside[outside], 1) * (position - inside)[outside, None]
    return [values, *columns.T]


@cache
def _unit_curves(df: int) -> Any:
    """The penalised columns on [0, 1], the smoothest first, as one `BSpline`."""
    from scipy.interpolate import BSpline  # slow to import

    intervals = round(2.5 * df)
    knots = np.arange(-DEGREE, intervals + DEGREE + 1) / intervals
    differences = np.diff(np.eye(intervals + DEGREE), 2, axis=0)
    _, roughness, directions = np.linalg.svd(differences, full_matrices=False)
    coefficients = (directions.T / roughness)[:, ::-1]
    # A singular vector's sign is arbitrary, and stored coefficients must mean the same everywhere.
    return BSpline(knots, coefficients * np.sign(coefficients[0]), DEGREE)
