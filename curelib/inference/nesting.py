"""Whether one fitted model is another with some parameters fixed or made equal.

The answer errs towards no: terms are matched by name, so `x` is not seen inside `poly(x, 2)`.
"""

from collections.abc import Iterable

import numpy as np

from curelib.hazards.families import SPLINE_DEGREES
from curelib.result.document import Baseline, Hazard, LinearPredictor, ResultDocument

_CONTAIN_WEIBULL = {"weibull", "gengamma", *SPLINE_DEGREES}
_CONTAINING_FAMILIES = {
    "exponential": {"gompertz", "piecewise", *_CONTAIN_WEIBULL},
    "weibull": _CONTAIN_WEIBULL,
    "rp1": _CONTAIN_WEIBULL,
    "lognormal": {"gengamma"},
}


def is_nested(small: ResultDocument, large: ResultDocument) -> bool:
    """Whether `small` is a restriction of `large`.

    Both must be fits to the same histories, and either both or neither must have cure.
    """
    inner, outer = (
        {(hazard.transition, hazard.cured): hazard for hazard in fit.hazards}
        for fit in (small, large)
    )
    if inner.keys() != outer.keys() or not _cure_nested(small, large):
        return False
    pairs = [(inner[key], outer[key]) for key in inner]
    if not all(
        _hazard_nested(small, small_hazard, large, large_hazard)
        for small_hazard, large_hazard in pairs
    ):
        return False
    # What the larger model holds equal between hazards, the smaller must hold equal too.
    coefficients = (
        (position, _slopes(small, small_hazard.predictor).get(term))
        for small_hazard, large_hazard in pairs
        for term, position in _slopes(large, large_hazard.predictor).items()
    )
    baselines = (
        (
            (large_hazard.baseline, *large_hazard.predictor.shifts),
            (small_hazard.baseline, *small_hazard.predictor.shifts),
        )
        for small_hazard, large_hazard in pairs
    )
    shapes = (
        (large_hazard.baseline, small_hazard.baseline) for small_hazard, large_hazard in pairs
    )
    return all(map(_is_function, (coefficients, baselines, shapes)))


def _is_function(pairs: Iterable[tuple[object, object]]) -> bool:
    """Whether equal first items always come with equal second items."""
    distinct = set(pairs)
    return len(dict(distinct)) == len(distinct)


def _slopes(fit: ResultDocument, predictor: LinearPredictor) -> dict[str, int]:
    """Map each design column to the position of its coefficient."""
    return dict(zip(fit.designs[predictor.design].terms, predictor.coefficients, strict=True))


def _cure_nested(small: ResultDocument, large: ResultDocument) -> bool:
    if small.cure is None or large.cure is None:
        return True
    return (
        _slopes(small, small.cure.predictor).keys() <= _slopes(large, large.cure.predictor).keys()
    )


def _hazard_nested(
    small: ResultDocument, small_hazard: Hazard, large: ResultDocument, large_hazard: Hazard
) -> bool:
    baseline = small.baselines[small_hazard.baseline]
    clocks = {fit.model.graph.transition(small_hazard.transition).clock for fit in (small, large)}
    return (
        (len(clocks) == 1 or baseline.family == "exponential")
        and _baseline_nested(baseline, large.baselines[large_hazard.baseline])
        and _slopes(small, small_hazard.predictor).keys()
        <= _slopes(large, large_hazard.predictor).keys()
    )


def _baseline_nested(small: Baseline, large: Baseline) -> bool:
    if large.family in _CONTAINING_FAMILIES.get(small.family, ()):
        return True
    alike = small.family == large.family or {small.family, large.family} <= SPLINE_DEGREES.keys()
    return alike and all(np.isclose(knot, large.knots, atol=0).any() for knot in small.knots)
