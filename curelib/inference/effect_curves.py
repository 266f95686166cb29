"""A ratio as a curve over a covariate, for the terms whose coefficients no one can read."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats
from curelib.base.errors import InputError
from curelib.base.intervals import TAIL, Z
from curelib.result.document import CURE_PART, Kind, LinearPredictor, ResultDocument
from curelib.spec.design import Design, DesignColumn
from curelib.spec.formula import operands_of, parse
from curelib.spec.operands import Operand
from curelib.spec.penalised_splines import PSPLINE

CURVED = ("ns", "poly", PSPLINE)
POINTS = 101
MOST_LEVELS = 8  # with more combinations of the factors that it interacts with, the reference's


@dataclass(frozen=True)
class EffectCurve:
    """The log ratio at `values` of a covariate, against its `reference` value.

    `setting` tells apart the curves of one part: a level of a factor, a period, or `cured`. The
    limits are pointwise, and NaN where the fit has none.
    """

    part: str
    variable: str
    setting: str
    kind: Kind
    reference: float
    values: Floats
    estimate: Floats
    lower: Floats
    upper: Floats


def effect_curves(document: ResultDocument) -> Iterator[EffectCurve]:
    """A curve for each covariate in a spline or polynomial, with the others at typical values."""
    predictors = [(CURE_PART, document.cure.predictor)] if document.cure else []
    predictors += [(hazard.transition, hazard.predictor) for hazard in document.hazards]
    seen = set()
    for part, predictor in predictors:
        design = document.designs[predictor.design]
        for variable, operand in _curved_operands(design).items():
            own = [n for n, column in enumerate(design.columns) if _uses(column, variable)]
            key = (part, variable, *(predictor.coefficients[number] for number in own))
            if key not in seen:  # strata, periods and cure statuses can all share one curve
                seen.add(key)
                yield from _curves(document, part, predictor, operand, own)


def effect_curve_table(document: ResultDocument) -> pd.DataFrame:
    """The curves as ratios, one point to a row."""
    columns = ["part", "variable", "setting", "reference", "value", "ratio", "lower", "upper"]
    rows = [
        (curve.part, curve.variable, curve.setting, curve.reference, value, *np.exp(logs))
        for curve in effect_curves(document)
        for value, *logs in zip(curve.values, curve.estimate, curve.lower, curve.upper, strict=True)
    ]
    return pd.DataFrame(rows, columns=columns)


def _curved_operands(design: Design) -> dict[str, Operand]:
    operands = (each for each in operands_of(design.formula) if each.outermost in CURVED)
    return {operand.variable: operand for operand in operands}


def _uses(column: DesignColumn, variable: str) -> bool:
    return any(variable in operand.variables for operand in column.term)


def _curves(
    document: ResultDocument,
    part: str,
    predictor: LinearPredictor,
    operand: Operand,
    columns: list[int],
) -> Iterator[EffectCurve]:
    design, variable = document.designs[predictor.design], operand.variable
    positions = np.array(predictor.coefficients)[columns]
    coefficients = [document.coefficients[position] for position in positions]
    values = _grid(document, design, operand)
    if values is None or all(each.estimate is None for each in coefficients):
        return
    # Such as "after_730" or "cured", from the ends of the terms' names.
    pairs = zip(coefficients, columns, strict=True)
    endings = max((each.term.removeprefix(design.terms[n]) for each, n in pairs), key=len)
    estimates = np.array([each.estimate or 0.0 for each in coefficients])
    is_infinite = np.array([each.flag == "infinite" for each in coefficients])
    reference = float(design.typical[variable])
    for levels in _interacting_levels(design, variable):
        matrix = _matrix(design, {**levels, variable: np.append(reference, values)})[:, columns]
        contrasts = matrix[1:] - matrix[0]
        if contrasts.any() and not contrasts[:, is_infinite].any():
            words = [f"{name} = {level}" for name, level in levels.items()]
            words += endings.replace("after_", "after ").split("|")[1:]
            estimate = contrasts @ estimates
            limits = _limits(document, positions, contrasts, estimate)
            names = (part, variable, ", ".join(words), coefficients[0].kind)
            yield EffectCurve(*names, reference, values, estimate, *limits)


def _matrix(design: Design, values: Mapping[str, object]) -> Floats:
    return design.matrix(pd.DataFrame({**design.typical, **values}))


def _grid(document: ResultDocument, design: Design, operand: Operand) -> Floats | None:
    """Values across the fitted data, or None if the result does not say what that range is."""
    if len(operand.calls) == 1 and operand.outermost != "poly":
        knots = design.constants[operand.label]
        return np.linspace(knots[0], knots[-1], POINTS)
    if operand.variable not in document.ranges:
        return None
    values = np.linspace(*document.ranges[operand.variable], POINTS)
    # A stored range is rounded outwards, perhaps to where a log is not defined.
    for inside in (values, values[1:], values[1:-1]):
        try:
            _matrix(design, {operand.variable: inside})
        except InputError:
            continue
        return inside
    return None


def _interacting_levels(design: Design, variable: str) -> list[dict[str, str]]:
    terms = (term for term in parse(design.formula) if any(variable in o.variables for o in term))
    names = [operand.variable for term in terms for operand in term]
    factors = {name: design.levels[name] for name in names if name in design.levels}
    if np.prod([float(len(levels)) for levels in factors.values()]) > MOST_LEVELS:
        factors = {name: levels[:1] for name, levels in factors.items()}
    return [dict(zip(factors, chosen, strict=True)) for chosen in product(*factors.values())]


def _limits(
    document: ResultDocument, positions: np.ndarray, contrasts: Floats, estimate: Floats
) -> tuple[Floats, Floats]:
    uncertainty = document.uncertainty
    if uncertainty and uncertainty.draws:
        replicates = contrasts @ np.array(uncertainty.draws)[:, positions].T
        lower, upper = np.quantile(replicates, [TAIL, 1 - TAIL], axis=1)
        return lower, upper
    se = np.full(len(estimate), np.nan)
    if uncertainty and uncertainty.covariance:
        covariance = np.array([uncertainty.covariance[row] for row in positions])[:, positions]
        se = np.sqrt(np.maximum(((contrasts @ covariance) * contrasts).sum(axis=1), 0.0))
    return estimate - Z * se, estimate + Z * se
