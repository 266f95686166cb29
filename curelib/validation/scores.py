"""The Brier score, the AUC and observed risks, weighted for censoring.

Each comes with its infinitesimal jackknife: the derivative with respect to the log of every
subject's weight, which includes the estimation of the censoring curve. The predictions are held
fixed. The formulas are in docs/methods/validation.md.
"""

import math
from dataclasses import dataclass

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints, sums_by
from curelib.hazards.product_limit import KaplanMeier, discrete_hazard


@dataclass(frozen=True)
class Outcomes:
    """For each subject, whether and when they entered one state."""

    time: Floats
    settled: Bools  # at `time` they entered it, or a state that rules it out; otherwise censored
    entered: Bools
    weights: Floats


@dataclass(frozen=True)
class Statistic:
    value: float
    influence: Floats  # for each subject

    def __sub__(self, other: "Statistic") -> "Statistic":
        return Statistic(self.value - other.value, self.influence - other.influence)

    def totals(self, clusters: Ints | None) -> Floats:
        """The influence of each cluster that has subjects here, or else of each subject."""
        if clusters is None:
            return self.influence
        return sums_by(clusters, self.influence, 0)[np.bincount(clusters) > 0]

    def standard_error(self, clusters: Ints | None = None) -> float:
        totals = self.totals(clusters)
        return math.sqrt(float(totals @ totals) * len(totals) / max(len(totals) - 1, 1))


class HorizonScorer:
    """Scores predictions of entry by `horizon`, with inverse probability of censoring weights.

    References
    ----------
    Gerds and Schumacher (2006). Biometrical Journal 48, 1029-1040.
    Blanche, Dartigues and Jacqmin-Gadda (2013). Statistics in Medicine 32, 5381-5397.

    Examples
    --------
    The second subject is censored, so the two who outlast them count 1.5 times each.

    >>> event = np.array([True, False, True, False])
    >>> scorer = HorizonScorer(Outcomes(np.array([1.0, 2, 3, 5]), event, event, np.ones(4)), 4.0)
    >>> scorer.observed().value, round(scorer.auc(np.array([0.9, 0.5, 0.2, 0.4])).value, 3)
    (0.625, 0.4)
    """

    def __init__(self, outcomes: Outcomes, horizon: float) -> None:
        time, self._case_weights = outcomes.time, outcomes.weights
        # Where all follow-up stops at the horizon, those censored there are known to have lasted.
        outlasts = time > horizon if time.max() > horizon else (time == horizon) & ~outcomes.settled
        self.is_known = outcomes.settled | outlasts
        self.is_case = outcomes.entered & ~outlasts
        self.outlasting = int(outlasts.sum())
        until = np.where(outlasts, np.inf, time)
        self._censoring = KaplanMeier.of(until, self.is_known, outcomes.weights).of_censoring()
        self.is_followed = bool(self._censoring.survival[-1] > 0)
        uncensored = self._censoring.survival[self._censoring.position]  # just before `until`
        self._weights = self.is_known * outcomes.weights / uncensored

    def observed(self) -> Statistic:
        """The weighted share of cases, which is the Aalen-Johansen estimate."""
        return self._mean(self.is_case.astype(float))

    def brier(self, risks: Floats) -> Statistic:
        return self._mean((self.is_case - risks) ** 2)

    def null_brier(self) -> Statistic:
        """The score of predicting the observed risk for everyone."""
        risk = self.observed()
        return Statistic(risk.value * (1 - risk.value), (1 - 2 * risk.value) * risk.influence)

    def auc(self, risks: Floats) -> Statistic | None:
        """The chance that a case has a higher risk than a non-case; None without both kinds."""
        cases, controls = self._weights * self.is_case, self._weights * ~self.is_case
        if not (cases.any() and controls.any()):
            return None
        cases, controls = cases / cases.sum(), controls / controls.sum()
        rank = np.unique(risks, return_inverse=True)[1]
        controls_below, cases_above = _share_below(rank, controls), 1 - _share_below(rank, cases)
        value = float(cases @ controls_below)
        direct = cases * (controls_below - value) + controls * (cases_above - value)
        return Statistic(min(value, 1.0), direct + self._through_censoring(direct))

    def _mean(self, values: Floats) -> Statistic:
        total = self._case_weights.sum()
        terms = self._weights * values / total
        value = float(terms.sum())
        direct = terms - value * self._case_weights / total
        return Statistic(min(value, 1.0), direct + self._through_censoring(terms))

    def _through_censoring(self, slopes: Floats) -> Floats:
        """Each subject's influence by way of the censoring curve.

        `slopes` are the statistic's derivatives with respect to the logs of the censoring weights.
        """
        curve = self._censoring
        at_each = sums_by(curve.position, slopes, len(curve.times))
        later = np.append(at_each[:0:-1].cumsum()[::-1], 0.0)
        effect = discrete_hazard(later, curve.at_risk - curve.events)  # of one more censoring
        expected = np.append(0.0, (effect * curve.hazard).cumsum())
        is_censored = ~self.is_known
        own = is_censored * effect[curve.position] - expected[curve.position + is_censored]
        return np.asarray(self._case_weights * own)


def _share_below(rank: Ints, shares: Floats) -> Floats:
    """For each subject, the shares of those with a lower rank, and half of those with the same."""
    at_rank = sums_by(rank, shares, 0)
    return np.asarray((at_rank.cumsum() - at_rank / 2)[rank])


def risk_groups(risks: Floats, weights: Floats, count: int) -> list[Ints]:
    """The subjects in each quantile group. Equal risks stay together, so there may be fewer."""
    order = np.argsort(risks, kind="stable")
    running = weights[order].cumsum()
    shares = np.arange(1, count) / count * (1 - 1e-12)
    group = np.searchsorted(risks[order[np.searchsorted(running, shares * running[-1])]], risks)
    return [np.flatnonzero(group == number) for number in np.unique(group)]
