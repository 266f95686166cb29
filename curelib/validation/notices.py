"""Warnings about what a validation's scores can bear."""

import math
from collections.abc import Iterator, Sequence

from curelib.base.listing import counted, plain_listing
from curelib.data.time_scale import TimeScale
from curelib.result.validation import RiskGroup, Scores, StateAtHorizon
from curelib.spec.notices import Notice
from curelib.validation.score_tables import ScoredHorizon

FEW_OUTCOMES = 20
# With this share censored, the weights of those who are left are large and vary much.
HEAVY_CENSORING, FEW_OUTLASTING = 0.1, 20
NOTABLE_ERROR = 0.001
# Many horizons are scored at once, so a finding must stand this many standard errors clear.
CLEAR_MARGIN = 3.0
NOTABLE_MISCALIBRATION = 0.02  # in a large cohort, a smaller gap can be clear and not matter


def apparent_notice() -> Notice:
    return Notice(
        code="apparent_validation",
        message="These are the data that the model was fitted to, so the scores flatter it, and "
        "flatter a larger model more. Cross-validate with `folds`, or give other data.",
    )


def unshared_notice(count: int) -> Notice:
    return Notice(
        code="not_scored",
        message=f"The other result cannot predict for {counted(count, 'subject')}, so neither "
        "result is scored on them.",
    )


def horizon_notices(horizons: Sequence[ScoredHorizon], scale: TimeScale) -> Iterator[Notice]:
    if lost := [one for one in horizons if not one.scorer.is_followed]:
        yield Notice(
            code="horizon_not_scored",
            message=f"No one who could still enter the state was followed as far as these "
            f"horizons, which are left out: {_named(lost, scale)}. Ask for earlier times.",
        )
    scored = [one for one in horizons if one.scorer.is_followed]
    if sparse := [one for one in scored if _fewer_of_the_outcomes(one) < FEW_OUTCOMES]:
        yield Notice(
            code="few_outcomes",
            message=f"Fewer than {FEW_OUTCOMES} subjects are seen to enter the state, or fewer are "
            f"seen not to, for {_named(sparse, scale)}. Those scores are imprecise, and their "
            "intervals too narrow. Use more data or other horizons.",
        )
    if thin := [one for one in scored if _rests_on_few(one)]:
        yield Notice(
            code="few_at_horizon",
            message=f"Fewer than {FEW_OUTLASTING} subjects are still followed at the horizon for "
            f"{_named(thin, scale)}, and they stand in for all who were censored. Those scores "
            "are unstable, and their intervals too narrow. Ask for earlier times.",
        )


def performance_notices(scores: Sequence[Scores], scale: TimeScale) -> Iterator[Notice]:
    """Without these, the verdict on a validation that the model failed would find no problem."""
    if worse := [one for one in scores if one.brier_less_null > _margin(one.brier_less_null_se)]:
        yield Notice(
            code="worse_than_null",
            message=f"The predictions are clearly worse than giving everyone the observed risk, "
            f"for {_named(worse, scale)}. Do not use them for such subjects.",
        )
    if biased := [one for one in scores if _is_miscalibrated(one)]:
        yield Notice(
            code="miscalibrated",
            message=f"The mean predicted risk clearly differs from the observed risk for "
            f"{_named(biased, scale)}. See the calibration table for who is misjudged.",
        )


def _margin(standard_error: float) -> float:
    """A state that nobody entered has no error to judge by; `few_outcomes` tells of it."""
    return CLEAR_MARGIN * standard_error if standard_error else math.inf


def _is_miscalibrated(scores: Scores) -> bool:
    """The error of the observed risk is too small if few enter, so the predicted risk's counts."""
    predicted = scores.mean_predicted
    error = max(scores.observed_se, math.sqrt(max(predicted * (1 - predicted), 0) / scores.n))
    return abs(predicted - scores.observed) > max(_margin(error), NOTABLE_MISCALIBRATION)


def calibration_notices(groups: Sequence[RiskGroup], scale: TimeScale) -> Iterator[Notice]:
    if short := [group for group in groups if not group.followed]:
        yield Notice(
            code="group_not_followed",
            message=f"Follow-up in a risk group ends before the horizon for "
            f"{_named(short, scale)}. Its observed risk is that at its last time, and so too low. "
            "Use fewer `groups`, or earlier times.",
        )


def error_notices(error: float) -> Iterator[Notice]:
    if error > NOTABLE_ERROR:
        yield Notice(
            code="risks_approximated",
            severity="caution" if error > 20 * NOTABLE_ERROR else "note",
            message="There are so many different histories or profiles that risks were "
            f"approximated. The largest error among those checked was {error:.2g}.",
        )


def _fewer_of_the_outcomes(horizon: ScoredHorizon) -> int:
    cases = int(horizon.scorer.is_case.sum())
    return min(cases, int(horizon.scorer.is_known.sum()) - cases)


def _rests_on_few(horizon: ScoredHorizon) -> bool:
    scorer = horizon.scorer
    censored = int((~scorer.is_known).sum())
    is_heavy = censored > max(scorer.outlasting, HEAVY_CENSORING * len(scorer.is_known))
    return is_heavy and scorer.outlasting < FEW_OUTLASTING


def _named(rows: Sequence[ScoredHorizon] | Sequence[StateAtHorizon], scale: TimeScale) -> str:
    return plain_listing(dict.fromkeys(f"{row.state} by {scale.text(row.time)}" for row in rows))
