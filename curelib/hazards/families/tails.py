"""The log hazard and cumulative hazard of the normal and log-gamma laws, far into both tails.

Callers silence floating-point warnings: each formula is evaluated where another is then chosen.
"""

import numpy as np
from scipy import special

from curelib.base.arrays import Floats

LOG_ROOT_TWO_PI = 0.5 * float(np.log(2 * np.pi))
NEAR_NORMAL = 0.02  # below this |Q|, the expansion about the normal is good to about 1e-13
FAR_TAIL = 200.0  # a cumulative hazard past which the survival probability may underflow
FRACTION_TERMS = 12


def normal_tail(z: Floats) -> tuple[Floats, Floats]:
    """The log hazard and the cumulative hazard of the standard normal distribution."""
    cumulative = -special.log_ndtr(-z)
    log_hazard = cumulative - z**2 / 2 - LOG_ROOT_TWO_PI
    if np.any(cumulative > FAR_TAIL):  # there the two large terms cancel
        far = np.log(np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2)))
        log_hazard = np.where(cumulative > FAR_TAIL, far, log_hazard)
    return log_hazard, cumulative


def log_gamma_tail(z: Floats, q: float) -> tuple[Floats, Floats]:
    """The log hazard and cumulative hazard of Z, where exp(q Z) / q^2 is gamma(1 / q^2)."""
    if not np.isfinite(q * q):
        return np.full_like(z, np.nan), np.full_like(z, np.nan)
    flat = np.ravel(z)
    log_density = _log_normaliser(q) - flat**2 * _exp_remainder(q * flat)
    cumulative = _near_normal(flat, q) if abs(q) < NEAR_NORMAL else _incomplete_gamma(flat, q)
    log_hazard = log_density + cumulative
    far = (flat > 0) & ~(cumulative <= FAR_TAIL)
    if far.any():
        log_hazard[far] = _far_log_hazard(flat[far], q)
        cumulative[far] = log_hazard[far] - log_density[far]
    return log_hazard.reshape(np.shape(z)), cumulative.reshape(np.shape(z))


def _exp_remainder(x: Floats) -> Floats:
    """(exp(x) - 1 - x) / x^2."""
    series = np.polyval(1 / special.factorial(np.arange(9, 1, -1)), x)
    return np.where(np.abs(x) < 0.1, series, (np.expm1(x) - x) / x**2)


def _log_normaliser(q: float) -> float:
    """The log density at 0; Stirling's series where the exact terms would cancel."""
    if abs(q) < 0.2:
        return -LOG_ROOT_TWO_PI - q**2 / 12 + q**6 / 360 - q**10 / 1260 + q**14 / 1680
    shape = q**-2
    return float((shape - 0.5) * np.log(shape) - shape - special.gammaln(shape))


def _near_normal(z: Floats, q: float) -> Floats:
    """Temme's uniform expansion of the incomplete gamma function, which is smooth through q = 0."""
    root = z * np.sqrt(2 * _exp_remainder(q * z))
    eta = q * root
    series = np.polyval([-139 / 777600, 1 / 2835, 1 / 864, -2 / 135, 1 / 12, -1 / 3], eta)
    first = np.where(np.abs(eta) < 0.03, series, 1 / np.expm1(q * z) - 1 / eta)
    bounded = np.clip(eta, -1.0, 1.0)  # beyond this, the later terms multiply nothing
    second = np.polyval([-77 / 77760, 1 / 378, -1 / 288, -1 / 540], bounded)
    log_hazard, cumulative = normal_tail(root)
    third = np.polyval([-139 / 51840, 25 / 6048], bounded)
    correction = q * (first + q**2 * second + q**4 * third)
    return np.asarray(cumulative - np.log1p(np.exp(log_hazard) * correction))


def _incomplete_gamma(z: Floats, q: float) -> Floats:
    shape = q**-2
    log_u = np.log(shape) + q * z
    # With a small shape u underflows long before u^shape does, so use the series' first term.
    tiny = log_u < -40
    log_lower = shape * log_u - special.gammaln(shape + 1)
    u = np.exp(log_u)
    lower = np.where(tiny, np.exp(log_lower), special.gammainc(shape, u))
    upper = 1 - lower
    inexact = (lower > 0.99) & ~tiny  # the upper function is slow, so it is called only here
    upper[inexact] = special.gammaincc(shape, u[inexact])
    survival, failure = (upper, lower) if q > 0 else (lower, upper)
    return np.asarray(np.where(failure < 0.5, -np.log1p(-failure), -np.log(survival)))


def _far_log_hazard(z: Floats, q: float) -> Floats:
    """The log hazard far in the upper tail, where continued fractions converge fast."""
    if abs(q) < 1e-15:
        return normal_tail(z)[0]
    shape = q**-2
    gap = shape * np.expm1(np.minimum(q * z, 600.0))  # u - shape
    rest = np.zeros_like(z)
    if q > 0:
        for term in range(FRACTION_TERMS, 0, -1):
            rest = term * (shape - term) / (gap + 2 * term + 1 + rest)
        return np.asarray(np.log(q * (gap + 1 + rest)) + np.maximum(q * z - 600.0, 0.0))
    for term in range(FRACTION_TERMS, 0, -1):
        rest = term * (gap + shape) / (term - gap + rest)
    return np.log(q * (gap - rest))
