"""Whether one fitted model is another with some parameters fixed or made equal.

The answer errs towards no: terms are matched by name, so `x` is not seen inside `poly(x, 2)`.
It is seen inside `pspline(x, 4)`, which has x itself as a column.
"""

from collections.abc import Iterable

import numpy as np

from curelib.hazards.families import SPLINE_DEGREES
from curelib.result.document import Baseline, Hazard, LinearPredictor, ResultDocument
from curelib.spec.design import DesignColumn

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
    pairs = _matching_hazards(small, large)
    if pairs is None or not _cure_nested(small, large):
        return False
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


def _matching_hazards(
    small: ResultDocument, large: ResultDocument
) -> list[tuple[Hazard, Hazard]] | None:
    """Each hazard of `large`, after the one of `small` that covers its stratum and period."""
    inner: dict[tuple[str, bool, str | None], list[Hazard]] = {}
    for hazard in small.hazards:
        inner.setdefault((hazard.transition, hazard.cured, hazard.stratum), []).append(hazard)
    small_strata, large_strata = (
        {each.name: each.strata for each in fit.model.graph.transitions} for fit in (small, large)
    )
    pairs = []
    for hazard in large.hazards:
        is_alike = small_strata.get(hazard.transition) == large_strata[hazard.transition]
        key = (hazard.transition, hazard.cured, hazard.stratum if is_alike else None)
        covering = [each for each in inner.get(key, ()) if each.period.contains(hazard.period)]
        if not covering:
            return None
        pairs.append((covering[0], hazard))
    return pairs if len({id(hazard) for hazard, _ in pairs}) == len(small.hazards) else None


def _is_function(pairs: Iterable[tuple[object, object]]) -> bool:
    """Whether equal first items always come with equal second items."""
    distinct = set(pairs)
    return len(dict(distinct)) == len(distinct)


def _slopes(fit: ResultDocument, predictor: LinearPredictor) -> dict[str, int]:
    """Map each design column to the position of its coefficient."""
    columns = fit.designs[predictor.design].columns
    return dict(zip(map(_plain_name, columns), predictor.coefficients, strict=True))


def _plain_name(column: DesignColumn) -> str:
    """The linear column of a pspline is its argument."""
    spline = column.pspline
    if spline is None or column.is_penalised:
        return column.name
    return column.curve.replace(spline.label, spline.inner.label)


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
    is_constant = baseline.family == "exponential" and small_hazard.period.is_whole
    return (
        (len(clocks) == 1 or is_constant)
        and _baseline_nested(baseline, large.baselines[large_hazard.baseline])
        and _slopes(small, small_hazard.predictor).keys()
        <= _slopes(large, large_hazard.predictor).keys()
    )


def _baseline_nested(small: Baseline, large: Baseline) -> bool:
    if large.family in _CONTAINING_FAMILIES.get(small.family, ()):
        return True
    alike = small.family == large.family or {small.family, large.family} <= SPLINE_DEGREES.keys()
    return alike and all(np.isclose(knot, large.knots, atol=0).any() for knot in small.knots)
