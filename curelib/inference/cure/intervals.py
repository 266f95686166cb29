"""The interval of the cure fraction: from its profile likelihood, and widened for the covariates.

See "Profile intervals" in docs/methods/cure.md.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import TypeVar

import numpy as np
from scipy.special import expit, logit

from curelib.base.chi_square import ChiSquare
from curelib.base.intervals import Z
from curelib.base.progress import Progress, ProgressCallback
from curelib.data.cohort import Cohort
from curelib.estimators.base import Estimator
from curelib.inference.cure import design_effects
from curelib.likelihood.diagnosis import BOOTSTRAP_ADVICE, MATERIAL, fraction_notices
from curelib.likelihood.profile import ProfiledQuantity, ProfileLikelihood
from curelib.result.document import CURE_PART, Cell, Coefficient, Estimate, Estimates, Table
from curelib.result.parts import cure_effects, is_weak_effect, probability
from curelib.spec.notices import Notice

# The profile's half-widths, as multiples of the Wald half-width, on the scale of the log odds.
QUADRATIC, FAR_FROM_QUADRATIC = 1.05, 1.25
# With standard errors this small, of the fraction's log odds and of each `cured`, the likelihood
# has no room to bend within the interval, and the profile is not computed.
PRECISE_FRACTION, PRECISE_EFFECT = 0.03, 0.1
MISSED_RISE = 0.1
DRAWN_AT = (0.4, 0.75)  # shares of the way from the estimate to each limit
WIDENED = ", which is then widened for the sampling of covariates"

Fit = TypeVar("Fit", bound=Estimates)


def with_intervals(
    estimator: Estimator, fit: Fit, progress: ProgressCallback, *, coefficients: bool = True
) -> Fit:
    """The fit with the final interval of its cure fraction, and any warnings about it."""
    assert fit.cure
    if fit.uncertainty is None:
        return fit
    if fit.converged and not _is_precise(fit) and (solution := estimator.solution(fit)):
        heartbeat = partial(progress, Progress("profile likelihood"))
        profile = ProfileLikelihood(solution, estimator.options, heartbeat, runner=estimator.runner)
        fit = _with_profile(fit, profile, coefficients)
    assert fit.cure
    if not fit.design_effects:  # a robust variance has the covariates' part already
        fraction = _widened(fit.cure.fraction, _variance_from_covariates(estimator.cohort, fit))
        fit = fit.model_copy(update={"cure": fit.cure.model_copy(update={"fraction": fraction})})
    wide = [notice for notice in fraction_notices(fit) if notice not in fit.warnings]
    return fit.model_copy(update={"warnings": [*fit.warnings, *wide]})


def _log_odds_se(fraction: Estimate) -> float:
    if not (fraction.se and fraction.estimate and fraction.estimate < 1):
        return math.inf
    return fraction.se / (fraction.estimate * (1 - fraction.estimate))


def _is_precise(fit: Estimates) -> bool:
    assert fit.cure
    effects = cure_effects(fit).values()
    return (
        _log_odds_se(fit.cure.fraction) < PRECISE_FRACTION
        and all((effect.se or math.inf) < PRECISE_EFFECT for effect in effects)
        and all(notice.code != "multiple_maxima" for notice in fit.warnings)
    )


def _with_profile(fit: Fit, profile: ProfileLikelihood, with_coefficients: bool) -> Fit:
    assert fit.cure
    weak = (position for position, effect in cure_effects(fit).items() if is_weak_effect(effect))
    scanned = [quantity for position in weak if (quantity := profile.coefficient(position))]
    profile.scaled(design_effects.of_all_coefficients(fit)).scan(scanned)
    profile = profile.scaled(design_effects.of_fraction(fit))
    quantity, wald = profile.fraction(), Z * _log_odds_se(fit.cure.fraction)
    if fit.design_effects and fit.design_effects.cure_fraction:  # on the scale of the profile
        wald *= math.sqrt(profile.design_effect / fit.design_effects.cure_fraction)
    estimate = profile.value(quantity, profile.maximum)
    limits = _fraction_limits(profile, quantity, min(wald, 1.0))
    ratios = [abs(limit - estimate) / wald if wald < math.inf else math.inf for limit in limits]
    departure = max(max(ratio, 1 / ratio) for ratio in ratios)
    if departure < QUADRATIC:
        return fit
    lower, upper = expit(limits).tolist()
    fraction = fit.cure.fraction.model_copy(
        update={"lower": lower, "upper": upper, "method": "profile"}
    )
    fit = fit.model_copy(update={"cure": fit.cure.model_copy(update={"fraction": fraction})})
    if not with_coefficients:
        return fit
    changes: dict[str, object] = {"tables": [*fit.tables, _table(fit, profile, quantity, limits)]}
    warnings = list(fit.warnings)
    if departure > FAR_FROM_QUADRATIC:
        changes["coefficients"] = _profiled_coefficients(fit, profile)
        warnings += _asymmetry_notices(fit, max(ratios))
    if (rise := -profile.highest.deviance / 2) > MISSED_RISE:
        shift = expit(profile.value(quantity, profile.highest)) - expit(estimate)
        warnings.append(_missed_maximum(rise, float(shift)))
    return fit.model_copy(update=changes | {"warnings": warnings})


def _fraction_limits(
    profile: ProfileLikelihood, quantity: ProfiledQuantity, stride: float
) -> list[float]:
    def limit(side: int, own: ProfileLikelihood) -> list[float]:
        return [own.limit(quantity, side, stride, thorough=True)]

    [lower], [upper] = profile.explore({"lower": partial(limit, -1), "upper": partial(limit, 1)})
    return [lower, upper]


def _table(
    fit: Estimates, profile: ProfileLikelihood, quantity: ProfiledQuantity, limits: list[float]
) -> Table:
    centre = float(expit(profile.value(quantity, profile.maximum)))

    def towards(limit: float, own: ProfileLikelihood) -> list[float]:
        """Fractions from the estimate to a limit, each followed by its deviance."""
        end, numbers = float(expit(limit)), list[float]()
        if abs(end - centre) < 1e-3:  # the estimate is itself at the boundary
            return numbers
        for share in (*DRAWN_AT, *([0.99] if math.isinf(limit) else [])):
            point = own.point_at(quantity, logit(centre + share * (end - centre)))
            numbers += [
                float(expit(own.value(quantity, point))),
                point.deviance / own.design_effect,
            ]
        return [*numbers, end, Z**2] if math.isfinite(limit) else numbers

    below, above = profile.explore(
        {"below": partial(towards, limits[0]), "above": partial(towards, limits[1])}
    )
    numbers = [centre, 0.0, *below, *above]
    points = dict(zip(numbers[::2], numbers[1::2], strict=True))
    rows: list[list[Cell]] = [[fraction, points[fraction]] for fraction in sorted(points)]
    robust = f", divided by the design effect of {profile.design_effect:.2f}"
    return Table(
        name="cure_profile",
        title="Profile likelihood of the cure fraction",
        columns=["fraction", "deviance"],
        rows=rows,
        note="The deviance is twice the fall in log-likelihood when the cure fraction is held "
        f"fixed{robust if fit.design_effects else ''}. Fractions with a deviance under {Z**2:.2f} "
        f"are in the 95% interval{'' if fit.design_effects else WIDENED}.",
    )


def _profiled_coefficients(fit: Estimates, profile: ProfileLikelihood) -> list[Coefficient]:
    """Every coefficient, with profile intervals for those of the cure model and for `cured`."""
    effects, coefficients = cure_effects(fit), list(fit.coefficients)
    quantities = {
        position: quantity
        for position, each in enumerate(coefficients)
        if position in effects or (each.part == CURE_PART and not each.flag)
        if (quantity := profile.coefficient(position))
    }
    work = {
        quantity.name: partial(_limits_and_deviance, fit, position, quantity)
        for position, quantity in quantities.items()
    }
    for (position, quantity), found in zip(quantities.items(), profile.explore(work), strict=True):
        furthest = max(quantity.reach, abs(profile.value(quantity, profile.maximum)))
        lower, upper, deviance = found
        coefficients[position] = coefficients[position].model_copy(
            update={
                "lower": float(np.clip(lower, -furthest, furthest)) * quantity.unit,
                "upper": float(np.clip(upper, -furthest, furthest)) * quantity.unit,
                "lower_is_infinite": math.isinf(lower),
                "upper_is_infinite": math.isinf(upper),
                "method": "profile",
                "p": ChiSquare(deviance, 1).p,
            }
        )
    return coefficients


def _limits_and_deviance(
    fit: Estimates, position: int, quantity: ProfiledQuantity, profile: ProfileLikelihood
) -> list[float]:
    """A coefficient's lower and upper limits, in the quantity's units, and its deviance at zero."""
    stride = min(Z * (fit.coefficients[position].se or math.inf) / quantity.unit, 1.5)
    profile = profile.scaled(design_effects.of_coefficient(fit, position))
    limits = [profile.limit(quantity, side, stride) for side in (-1, 1)]
    return [*limits, profile.deviance_at(quantity, 0.0) / profile.design_effect]


def _asymmetry_notices(fit: Estimates, widest: float) -> Iterator[Notice]:
    """`widest` is the greater half-width of the profile interval, over the Wald half-width."""
    if widest < FAR_FROM_QUADRATIC:
        return
    yield Notice(
        code="not_quadratic",
        message="The likelihood is far from quadratic. The cure fraction, the cure model and "
        "`cured` therefore have profile intervals, but the other coefficients and all predictions "
        f"have Wald intervals, which may be much too narrow.{BOOTSTRAP_ADVICE}",
    )
    assert fit.cure
    fraction = fit.cure.fraction
    middle = ((fraction.lower or 0.0) + (fraction.upper or 0.0)) / 2
    is_lopsided = abs(middle - (fraction.estimate or 0.0)) > MATERIAL
    if is_lopsided and any(effect.flag == "infinite" for effect in cure_effects(fit).values()):
        yield Notice(
            code="cure_fraction_unstable",
            message="The cure fraction depends on `cured`, which has no finite estimate. The "
            "estimate shown is one end of a range that the data support, not its middle. Report "
            'the interval alone, or set "effect": "none" if the cured and the rest can be taken to '
            "have the same hazards.",
        )


def _missed_maximum(rise: float, shift: float) -> Notice:
    """`shift` is the change in the cure fraction at the higher point."""
    return Notice(
        code="multiple_maxima",
        severity="serious" if abs(shift) > MATERIAL else "caution",
        message=f"The profile likelihood passed a point {rise:.2f} higher in log-likelihood than "
        "the estimates shown, so other estimates fit at least as well. Report the interval of the "
        "cure fraction, which includes that point, and not the estimate alone.",
    )


def _variance_from_covariates(cohort: Cohort, fit: Estimates) -> float:
    """The variance of the mean probability of cure, from which covariates happened to be drawn."""
    assert fit.cure
    predictor = fit.cure.predictor
    design = fit.designs[predictor.design]
    frame = cohort.covariates[list(design.variables)].iloc[cohort.first_record]
    complete = frame.notna().all(axis=1).to_numpy()
    if not predictor.coefficients or not complete.any():
        return 0.0
    values = np.array([coefficient.estimate or 0.0 for coefficient in fit.coefficients])
    linear = design.matrix(frame[complete]) @ values[predictor.coefficients]
    probabilities = expit(linear + values[predictor.shifts].sum())
    weights = cohort.weights[complete]
    deviations = probabilities - np.average(probabilities, weights=weights)
    return float(np.sum((weights * deviations) ** 2) / (weights.sum() * cohort.weights.sum()))


def _widened(fraction: Estimate, variance: float) -> Estimate:
    """Add an independent variance to each half of the interval, on the scale of the log odds."""
    estimate, lower, upper = fraction.estimate, fraction.lower, fraction.upper
    if estimate is None or lower is None or upper is None:
        return fraction
    se = fraction.se and math.sqrt(fraction.se**2 + variance)
    if variance and 0 < estimate < 1:
        added = Z * _log_odds_se(probability(estimate, variance))
        halves = np.hypot(logit([lower, upper]) - logit(estimate), added)
        lower, upper = expit(logit(estimate) + halves * [-1, 1]).tolist()
    return fraction.model_copy(update={"se": se, "lower": lower, "upper": upper})
