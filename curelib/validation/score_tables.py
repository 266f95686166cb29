"""The rows of a validation for one state and horizon: scores, calibration and differences."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy.special import betaincinv, ndtr

from curelib.base.arrays import Floats, Ints, select
from curelib.base.intervals import TAIL, Z, interval
from curelib.result.validation import RiskGroup, ScoreDifference, Scores
from curelib.validation.scores import HorizonScorer, Outcomes, Statistic, risk_groups

NEGLIGIBLE = 1e-9  # a standard error under this is rounding error


@dataclass(frozen=True)
class ScoredHorizon:
    """Entry into `state` by `time`, among those who could enter it."""

    state: str
    time: float
    outcomes: Outcomes
    clusters: Ints | None

    @cached_property
    def scorer(self) -> HorizonScorer:
        return HorizonScorer(self.outcomes, self.time)

    def scores(self, risks: Floats) -> Scores:
        scorer = self.scorer
        observed, brier, null = scorer.observed(), scorer.brier(risks), scorer.null_brier()
        auc = scorer.auc(risks)
        return Scores(
            state=self.state,
            time=self.time,
            n=len(risks),
            events=int(scorer.is_case.sum()),
            censored=int((~scorer.is_known).sum()),
            mean_predicted=np.average(risks, weights=self.outcomes.weights),
            observed=observed.value,
            observed_se=observed.standard_error(self.clusters),
            null_brier=null.value,
            null_brier_se=null.standard_error(self.clusters),
            ipa=1 - brier.value / null.value if auc else None,
            **self._columns("brier", brier),
            **self._columns("brier_less_null", brier - null, signed=True),
            **(self._columns("auc", auc) if auc else {}),
        )

    def calibration(self, risks: Floats, count: int) -> Iterator[RiskGroup]:
        for number, rows in enumerate(risk_groups(risks, self.outcomes.weights, count), start=1):
            outcomes = select(self.outcomes, rows)
            scorer = HorizonScorer(outcomes, self.time)
            observed = scorer.observed()
            clusters = None if self.clusters is None else self.clusters[rows]
            # Without the factor n / (n - 1), as for any Aalen-Johansen estimate.
            se = float(np.linalg.norm(observed.totals(clusters)))
            lower, upper = _risk_limits(observed.value, se, int(scorer.is_known.sum()))
            yield RiskGroup(
                state=self.state,
                time=self.time,
                group=number,
                n=len(rows),
                mean_predicted=np.average(risks[rows], weights=outcomes.weights),
                observed=observed.value,
                se=se,
                lower=lower,
                upper=upper,
                followed=scorer.is_followed,
            )

    def differences(self, risks: Floats, other_risks: Floats) -> Iterator[ScoreDifference]:
        scorer = self.scorer
        yield self._difference("brier", scorer.brier(risks), scorer.brier(other_risks))
        if (own := scorer.auc(risks)) and (other := scorer.auc(other_risks)):
            yield self._difference("auc", own, other)

    def _difference(
        self, score: Literal["brier", "auc"], own: Statistic, other: Statistic
    ) -> ScoreDifference:
        value, se = own.value - other.value, (own - other).standard_error(self.clusters)
        return ScoreDifference(
            state=self.state,
            time=self.time,
            score=score,
            own=own.value,
            other=other.value,
            difference=value,
            se=se,
            lower=value - Z * se,
            upper=value + Z * se,
            p=2 * ndtr(-abs(value) / se) if se > NEGLIGIBLE else None,
        )

    def _columns(self, name: str, statistic: Statistic, signed: bool = False) -> dict[str, Any]:
        value, se = statistic.value, statistic.standard_error(self.clusters)
        lower, upper = (value - Z * se, value + Z * se) if signed else _limits(value, se)
        return {name: value, f"{name}_se": se, f"{name}_lower": lower, f"{name}_upper": upper}


def _limits(share: float, se: float) -> tuple[float, float]:
    lower, upper = interval(np.array(share), np.array(se), 1.0)
    return float(lower), float(upper)


def _risk_limits(risk: float, se: float, known: int) -> tuple[float, float]:
    """Clopper-Pearson limits at the effective sample size (Korn and Graubard, 1998).

    They hold in small groups, and are not a point where none or all of the `known` had the event.
    """
    size = min(known, risk * (1 - risk) / se**2) if se > NEGLIGIBLE else known
    cases, others = size * risk, size * (1 - risk)
    return (
        float(betaincinv(cases, others + 1, TAIL)) if cases > NEGLIGIBLE else 0.0,
        float(betaincinv(cases + 1, others, 1 - TAIL)) if others > NEGLIGIBLE else 1.0,
    )
