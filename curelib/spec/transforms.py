"""The numeric functions of a formula.

Some learn constants, such as a centre or knots, from the fitted data. Prediction reuses them.
"""

from collections.abc import Callable
from importlib import import_module
from itertools import pairwise
from typing import Any

import numpy as np

from curelib.base.arrays import Floats, Ints
from curelib.base.errors import InputError
from curelib.spec import penalised_splines
from curelib.spec.codes import spell
from curelib.spec.operands import LEARNING_FUNCTIONS, NEGATION, Call

_ELEMENTWISE: dict[str, Callable[[Floats], Floats]] = {
    **{"I": np.positive, NEGATION: np.negative, "abs": np.abs, "exp": np.exp, "sqrt": np.sqrt},
    **{"log": np.log, "log2": np.log2, "log10": np.log10, "log1p": np.log1p},
}
_OPERATORS: dict[str, Callable[..., Any]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"==": np.equal, "!=": np.not_equal},
}


def learn(call: Call, values: Floats, label: str) -> list[float]:
    """The constants of a call, from values without NaN."""
    if call.function not in LEARNING_FUNCTIONS:
        return []
    if call.function == "cut":
        return _inner_breaks(call, values, label)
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
    if call.function == penalised_splines.PSPLINE:
        return [float(distinct[0]), float(distinct[-1])]
    if call.function == "poly":
        state: dict[str, dict[int, float]] = {}
        _formulaic().poly(values, degree, _state=state)
        return [float(state[key][k]) for key in ("alpha", "norms2") for k in sorted(state[key])]
    shares = np.linspace(0, 1, degree + 1)
    knots = np.quantile(values, shares)
    if not (np.diff(knots) > 0).all():  # many values are equal, as with a dose of zero
        knots = np.quantile(distinct, shares)
    return [float(knot) for knot in knots]


def apply(call: Call, values: Floats, constants: list[float], label: str) -> list[Floats]:
    """The columns that a function makes of the values. cut() has one for every group."""
    if call.function in _ELEMENTWISE:
        _check_domain(call.function, values, label)
        return [_finite(_ELEMENTWISE[call.function](values), label)]
    match call.function:
        case "cut":
            groups = _groups(call, values, constants)
            return [np.equal(groups, group).astype(float) for group in range(len(constants) + 1)]
        case "center":
            return [values - constants[0]]
        case "scale":
            return [(values - constants[0]) / constants[1]]
        case penalised_splines.PSPLINE:
            return penalised_splines.basis(values, constants[0], constants[1], call.degree or 0)
        case "poly":
            degree = len(constants) // 2
            state = {"alpha": constants[:degree], "norms2": constants[degree:]}
            return list(np.asarray(_formulaic().poly(values, degree, _state=state)).T)
    # Each column is 1 at its own knot and 0 at the others, so the first knot is the reference.
    basis = _formulaic().cubic_spline.natural_cubic_spline(
        values,
        knots=constants[1:-1],
        lower_bound=constants[0],
        upper_bound=constants[-1],
        _state={},
    )
    return list(basis.values())[1:]


def operate(call: Call, values: Floats, other: Floats | float, label: str) -> Floats:
    """Arithmetic on two arguments. A comparison gives 1 where it holds, and otherwise 0."""
    arguments = (other, values) if call.other_is_first else (values, other)
    return _finite(np.asarray(_OPERATORS[call.function](*arguments), dtype=float), label)


def group_names(call: Call, breaks: list[float]) -> list[str]:
    """The names of the groups of cut(), such as <=40, 40-60 and >60."""
    below, above = ("<=", ">") if call.right else ("<", ">=")
    dash = "-" if breaks[0] >= 0 else " to "
    between = [f"{spell(low)}{dash}{spell(high)}" for low, high in pairwise(breaks)]
    return [below + spell(breaks[0]), *between, above + spell(breaks[-1])]


def _formulaic() -> Any:
    """formulaic's transforms, which are slow to import and which most formulas do not use."""
    return import_module("formulaic.transforms")


def _groups(call: Call, values: Floats, breaks: list[float]) -> Ints:
    return np.searchsorted(breaks, values, "left" if call.right else "right")


def _inner_breaks(call: Call, values: Floats, label: str) -> list[float]:
    """The breaks with data on both sides, so that R's c(0, 40, 60, 120) gives three groups."""
    breaks = list(call.breaks)
    groups = np.unique(_groups(call, values, breaks))
    if len(groups) < 2:
        raise InputError(f"{label} puts every value in one group. Choose other breaks.")
    if empty := sorted(set(range(groups[0], groups[-1])) - set(groups.tolist())):
        name = group_names(call, breaks)[empty[0]]
        raise InputError(f"{label} has no value in the group {name}. Remove one of its breaks.")
    return breaks[groups[0] : groups[-1]]


def _check_domain(function: str, values: Floats, label: str) -> None:
    if function == "sqrt":
        _refuse(values[values < 0], label, "of zero or more")
    elif function == "log1p":
        _refuse(values[values <= -1], label, "above -1")
    elif function.startswith("log"):
        _refuse(values[values <= 0], label, "above zero")


def _finite(values: Floats, label: str) -> Floats:
    if count := np.count_nonzero(~np.isfinite(values)):
        raise InputError(
            f"{label} is undefined or too large for {count} of the values, as after a division "
            "by zero. Correct those values, or change the term."
        )
    return values


def _refuse(outside: Floats, label: str, domain: str) -> None:
    if len(outside):
        raise InputError(
            f"{label} needs values {domain}, but {len(outside)} of them are not, such as "
            f"{outside[0]:g}. Correct those values, or use another function."
        )
