"""The level of every interval, and intervals that stay inside a quantity's range."""

import numpy as np
from scipy.special import ndtri

from curelib.base.arrays import Floats

TAIL = 0.025  # on each side
Z = float(ndtri(1 - TAIL))


@np.errstate(all="ignore")
def interval(estimate: Floats, se: Floats, ceiling: Floats | float | None) -> tuple[Floats, Floats]:
    """The 95% limits of a positive quantity.

    They are symmetric in log(estimate) or, if there is a `ceiling`, in log(-log(estimate /
    ceiling)).
    """
    if ceiling is None:
        factor = np.exp(Z * se / estimate)
        lower, upper = estimate / factor, estimate * factor
        on_boundary = estimate == 0
    else:
        share = estimate / ceiling
        power = np.exp(Z * se / (estimate * -np.log(share)))
        lower, upper = ceiling * share**power, ceiling * share ** (1 / power)
        on_boundary = (estimate == 0) | (estimate >= ceiling)
    point = estimate + 0 * se  # NaN where there is no standard error
    return (
        np.where(on_boundary, point, np.minimum(lower, point)),
        np.where(on_boundary, point, np.maximum(upper, point)),
    )
