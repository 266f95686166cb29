"""The numeric functions of a formula. Each learns its constants once and reuses them after."""

import numpy as np
from formulaic.transforms import poly
from formulaic.transforms.cubic_spline import natural_cubic_spline

from curelib.base.arrays import Floats
from curelib.base.errors import InputError
from curelib.spec.formula import Call


def learn(call: Call, values: Floats, label: str) -> list[float]:
    """The constants of a call, from values without NaN."""
    if call.function in ("log", "sqrt"):
        return []
    if call.function == "center":
        return [float(values.mean())]
    distinct = np.unique(values)
    degree = call.degree or 1
    if len(distinct) <= degree:
        raise InputError(
            f"{label} needs at least {degree + 1} different values, and the data have "
            f"{len(distinct)}. Simplify or remove the term."
        )
    if call.function == "scale":
        return [float(values.mean()), float(values.std(ddof=1))]
    if call.function == "poly":
        state: dict[str, dict[int, float]] = {}
        poly(values, degree, _state=state)
        return [float(state[key][k]) for key in ("alpha", "norms2") for k in sorted(state[key])]
    shares = np.linspace(0, 1, degree + 1)
    knots = np.quantile(values, shares)
    if not (np.diff(knots) > 0).all():  # a heap of equal values, such as a dose of zero
        knots = np.quantile(distinct, shares)
    return [float(knot) for knot in knots]


def apply(call: Call, values: Floats, constants: list[float], label: str) -> list[Floats]:
    """The columns that a call makes of the values."""
    match call.function:
        case "log":
            _refuse(values[values <= 0], label, "above zero")
            return [np.log(values)]
        case "sqrt":
            _refuse(values[values < 0], label, "of zero or more")
            return [np.sqrt(values)]
        case "center":
            return [values - constants[0]]
        case "scale":
            return [(values - constants[0]) / constants[1]]
        case "poly":
            degree = len(constants) // 2
            state = {"alpha": constants[:degree], "norms2": constants[degree:]}
            return list(np.asarray(poly(values, degree, _state=state)).T)
    # Each column is 1 at its own knot and 0 at the others, so the first knot is the reference.
    basis = natural_cubic_spline(
        values,
        knots=constants[1:-1],
        lower_bound=constants[0],
        upper_bound=constants[-1],
        _state={},
    )
    return list(basis.values())[1:]


def _refuse(outside: Floats, label: str, domain: str) -> None:
    if len(outside):
        raise InputError(
            f"{label} needs values {domain}, but {len(outside)} of them are not, such as "
            f"{outside[0]:g}. Correct those values, or use another function."
        )
