"""The average over a large cohort, from a calibrated sample of its profiles.

A prediction depends on a subject only through a few linear predictors, which are cheap to find for
everyone. The sample is stratified on their first principal component. Its weights are calibrated so
that it has the whole cohort's means of a cubic polynomial in the components (the regression
estimator of survey sampling), so only what that polynomial cannot explain is left to chance. A
delete-a-group jackknife measures the error, and the sample grows until the error is small enough.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from curelib.base.arrays import Floats, Ints
from curelib.base.seeds import stream
from curelib.predict.cost import SampleSizes
from curelib.predict.fitted import CovariateProfiles, FittedModel, Scenarios
from curelib.predict.occupancy import chunks
from curelib.predict.profiles import WeightedProfiles, set_columns
from curelib.predict.strata import risk_scores

GROUPS = 16  # independent stratified samples; the jackknife leaves out each in turn
STANDARD_ERRORS = 3.0  # the stated error is a 99% bound: t on GROUPS - 1 degrees of freedom
TARGET_ERROR = 0.001
# The estimates and their intervals use independent samples, so their errors add in squares.
SAMPLE_ERROR = 0.7 * TARGET_ERROR
MAX_COMPONENTS, MAX_TERMS, ROWS_PER_TERM = 16, 256, 8
LARGEST_DEVIATION = 6.0  # of a linear predictor from its median; beyond it little changes
CHUNK_ROWS, COVARIANCE_ROWS = 2**15, 2**14
RIDGE = 1e-7  # the terms of discrete covariates are collinear


@dataclass(frozen=True)
class CohortAverage:
    values: Floats
    rows: int  # the number of profiles that were evaluated
    error: float  # a bound on the sampling error; 0 if every profile was evaluated


class CohortSampler:
    """Samples of `cohort` that represent it under each of the covariate `settings`."""

    def __init__(
        self,
        model: FittedModel,
        cohort: WeightedProfiles,
        settings: Sequence[Mapping[str, object]] = ({},),
    ) -> None:
        self._model, self._cohort, self._settings = model, cohort, settings

    def average(
        self, evaluate: Callable[[WeightedProfiles], Floats], ceiling: Floats, sizes: SampleSizes
    ) -> CohortAverage:
        """What `evaluate` gives for the whole cohort, exactly if that is affordable.

        `evaluate` returns (..., quantities, times, averages). Errors are measured as shares of
        `ceiling`, the largest possible value of each quantity at each time.
        """
        size = sizes.first
        while size < len(self._cohort):
            sample = self._sample(size)
            values = evaluate(sample)
            jackknife = math.sqrt(GROUPS - 1) * values[..., 1:].std(axis=-1)
            error = STANDARD_ERRORS * float(
                np.nanmax(jackknife / np.where(ceiling > 0, ceiling, 1))
            )
            if error <= SAMPLE_ERROR or size >= sizes.most:
                return CohortAverage(values[..., 0], len(sample), error)
            # While a larger sample also allows more terms, its error falls faster than 1 / sqrt(n).
            fastest = 2.0 if size < MAX_TERMS * ROWS_PER_TERM else 8.0
            growth = np.clip(1.2 * (error / SAMPLE_ERROR) ** 2, 1.5, fastest)
            size = min(sizes.most, int(size * growth))
        return CohortAverage(evaluate(self._cohort)[..., 0], len(self._cohort), 0.0)

    def _sample(self, size: int) -> WeightedProfiles:
        """About `size` profiles, weighted first for the estimate and then for the jackknife."""
        strata = size // GROUPS
        shares = (np.arange(strata) + stream(0, "cohort", size).random((GROUPS, strata))) / strata
        order, cumulative = self._in_order
        rows = order[np.searchsorted(cumulative, shares.ravel() * cumulative[-1])]
        used = slice(size // ROWS_PER_TERM)
        means = self._moments[tuple(self._terms[used].T)]
        weights = _calibrated(self._products(rows)[:, used], means, self._covariance[used, used])
        return WeightedProfiles(self._cohort.frame.iloc[rows], weights)

    def _products(self, rows: Ints | slice) -> Floats:
        """The value of each term for these profiles: (profiles, terms)."""
        scores, (first, second, third) = self._components[0][rows].astype(float), self._terms.T
        return np.asarray(scores[:, first] * scores[:, second] * scores[:, third])

    @cached_property
    def _covariance(self) -> Floats:
        """The terms' covariance in the cohort, from its first profiles, which are shuffled."""
        rows = slice(COVARIANCE_ROWS)
        weights = self._cohort.weights[rows, 0]
        return np.cov(self._products(rows), rowvar=False, aweights=weights, bias=True)

    @cached_property
    def _in_order(self) -> tuple[Ints, Floats]:
        """The profiles along the first component, and their cumulative weight."""
        order = np.argsort(self._components[0][:, 1], kind="stable")
        return order, self._cohort.weights[order, 0].cumsum()

    @cached_property
    def _components(self) -> tuple[Floats, Floats]:
        """Each profile's scores, 1 and then its principal components, and the spread of each.

        Scores are squeezed into (-1, 1), so that no outlier can pull the calibration far.
        """
        shuffled = self._linear_predictors(slice(CHUNK_ROWS))
        median = np.median(shuffled, axis=0)

        def deviations(linear: Floats) -> Floats:
            return np.asarray(np.clip(linear - median, -LARGEST_DEVIATION, LARGEST_DEVIATION))

        squares = deviations(shuffled).T @ deviations(shuffled) / len(shuffled)
        axes, variances, _ = np.linalg.svd(squares, hermitian=True)
        count = int(np.clip((variances > 1e-8 * variances[0]).sum(), 1, MAX_COMPONENTS))
        spreads = np.sqrt(np.maximum(variances[:count], 1e-12))
        scores = np.ones((len(self._cohort), count + 1), np.float32)
        for rows in chunks(len(scores), 1, CHUNK_ROWS):
            components = deviations(self._linear_predictors(rows)) @ axes[:, :count]
            scores[rows, 1:] = np.tanh(components / (4 * spreads))
        return scores, spreads  # type: ignore[return-value]

    @cached_property
    def _terms(self) -> Ints:
        """The three scores that multiply to give each term, the constant and weightiest first."""
        spreads = self._components[1]
        sizes = np.append(1.0, 0.3 * spreads / spreads[0])
        terms = np.array(list(combinations_with_replacement(range(len(sizes)), 3)))
        return np.asarray(terms[np.argsort(-sizes[terms].prod(axis=1), kind="stable")[:MAX_TERMS]])

    @cached_property
    def _moments(self) -> Floats:
        """The cohort's mean of the product of scores i <= j <= k, at [i, j, k]."""
        count = self._components[0].shape[1]
        moments = np.zeros((count, count, count))
        for rows in chunks(len(self._cohort), count):
            scores = np.ascontiguousarray(self._components[0][rows].T, dtype=float)
            for first, weighted in enumerate(scores * self._cohort.weights[rows, 0]):
                moments[first, first:, first:] += (scores[first:] * weighted) @ scores[first:].T
        return moments

    def _linear_predictors(self, rows: slice) -> Floats:
        """Those of every hazard and of cure, under every setting: (profiles, predictors)."""
        model, columns = self._model, []
        for setting in self._settings:
            profiles = CovariateProfiles(model, set_columns(self._cohort.frame.iloc[rows], setting))
            scenarios = Scenarios(profiles, model.parameters)
            columns += [scenarios.cure_log_odds()] if model.estimates.cure else []
            columns += risk_scores(scenarios)
            if model.population:  # its log cumulative hazard acts as one more predictor
                expected = profiles.expected.between(0.0, model.estimates.follow_up)
                columns.append(np.log(expected + 1e-3))
        finite: Floats = np.nan_to_num(columns, neginf=-1e3)  # -inf marks another group's hazard
        return finite.T


def _calibrated(terms: Floats, means: Floats, covariance: Floats) -> Floats:
    """Weights as near equal as can be, under which the columns of `terms` have these `means`.

    The first column of the result uses all rows, and each of the others leaves out one group.
    The cohort's `covariance` counts as one more row. Without it, the weights would swing wildly to
    match the mean of a term that varies only in a few outliers, none of whom was sampled.
    """
    groups = terms.reshape(GROUPS, -1, len(means))
    squares = groups.mT @ groups
    ridge = covariance + np.diag(np.append(0.0, RIDGE * squares.sum(axis=0).diagonal()[1:] + 1e-12))
    kept = np.repeat(1 - np.eye(GROUPS, GROUPS + 1, k=1), groups.shape[1], axis=0)
    equal = kept / kept.sum(axis=0)
    systems = squares.sum(axis=0) + ridge - np.pad(squares, ((1, 0), (0, 0), (0, 0)))
    multipliers = np.linalg.solve(systems, (means - equal.T @ terms)[..., None])[..., 0]
    return np.asarray(equal + kept * (terms @ multipliers.T))
