"""Whether one fitted model is another with some parameters fixed or made equal.

The answer errs towards no: terms are matched by name, so `x` is not seen inside `poly(x, 2)`.
"""

from collections.abc import Iterable

import numpy as np

from curelib.hazards.families import SPLINE_DEGREES
from curelib.result.document import Baseline, Hazard, LinearPredictor, ResultDocument

_HOLD_WEIBULL = {"weibull", "gengamma", *SPLINE_DEGREES}
_HOLDERS = {
    "exponential": {"gompertz", "piecewise", *_HOLD_WEIBULL},
    "weibull": _HOLD_WEIBULL,
    "rp1": _HOLD_WEIBULL,
    "lognormal": {"gengamma"},
}


def is_nested(small: ResultDocument, large: ResultDocument) -> bool:
    """For two fits to the same histories, both with cure or both without."""
    inner, outer = (
        {(hazard.transition, hazard.cured): hazard for hazard in fit.hazards}
        for fit in (small, large)
    )
    if inner.keys() != outer.keys() or not _cure_nested(small, large):
        return False
    pairs = [(inner[key], outer[key]) for key in inner]
    if not all(_hazard_nested(small, one, large, other) for one, other in pairs):
        return False
    # What the larger model holds equal between hazards, the smaller must hold equal too.
    coefficients = (
        (position, _slopes(small, one.predictor).get(term))
        for one, other in pairs
        for term, position in _slopes(large, other.predictor).items()
    )
    baselines = (
        ((other.baseline, *other.predictor.shifts), (one.baseline, *one.predictor.shifts))
        for one, other in pairs
    )
    shapes = ((other.baseline, one.baseline) for one, other in pairs)
    return all(map(_is_function, (coefficients, baselines, shapes)))


def _is_function(pairs: Iterable[tuple[object, object]]) -> bool:
    distinct = set(pairs)
    return len(dict(distinct)) == len(distinct)


def _slopes(fit: ResultDocument, predictor: LinearPredictor) -> dict[str, int]:
    """Design column -> the position of its coefficient."""
    return dict(zip(fit.designs[predictor.design].terms, predictor.coefficients, strict=True))


def _cure_nested(small: ResultDocument, large: ResultDocument) -> bool:
    if small.cure is None or large.cure is None:
        return True
    return (
        _slopes(small, small.cure.predictor).keys() <= _slopes(large, large.cure.predictor).keys()
    )


def _hazard_nested(
    small: ResultDocument, one: Hazard, large: ResultDocument, other: Hazard
) -> bool:
    baseline = small.baselines[one.baseline]
    clocks = {fit.model.graph.transition(one.transition).clock for fit in (small, large)}
    return (
        (len(clocks) == 1 or baseline.family == "exponential")
        and _baseline_nested(baseline, large.baselines[other.baseline])
        and _slopes(small, one.predictor).keys() <= _slopes(large, other.predictor).keys()
    )


def _baseline_nested(small: Baseline, large: Baseline) -> bool:
    if large.family in _HOLDERS.get(small.family, ()):
        return True
    alike = small.family == large.family or {small.family, large.family} <= SPLINE_DEGREES.keys()
    return alike and all(np.isclose(knot, large.knots, atol=0).any() for knot in small.knots)
