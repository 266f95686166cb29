"""The Monte Carlo E-step: completions of each subject, drawn given all that was observed.

Candidates come from the covariates' regressions and from across each window, and are weighed by
the likelihood of the history. Arrays are (subjects, branches, candidates): in branch 0 nothing
happened unseen, and in branch j the subject entered the jth unseen state.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints, join
from curelib.estimators.monte_carlo import sampling
from curelib.estimators.monte_carlo.copies import NOTHING_UNSEEN, CompletedCopies
from curelib.estimators.monte_carlo.covariates import Regressions
from curelib.estimators.monte_carlo.parameters import HistoryLikelihood, ImputationParameters
from curelib.estimators.monte_carlo.problem import Heartbeat, ImputationProblem, StackedData
from curelib.likelihood.observations import Observations

BATCH = 50_000  # candidates at a time: bounds the memory, and the wait between heartbeats
MAX_ENUMERATED = 32  # combinations of levels that are all tried, where nothing else is missing
NEGLIGIBLE = 1e-9  # a copy with a smaller share of its subject is left out
IMPOSSIBLE = -1e100


@dataclass
class _SubjectBatch:
    """Subjects who are imputed together, by trying every completion or by sampling some."""

    subjects: Ints
    is_enumerated: bool
    kept: Floats | None = None  # the uniforms of the candidate last chosen for each subject


@dataclass(frozen=True)
class _Candidates:
    subjects: Ints
    states: Ints  # by branch
    coded: Floats  # (subjects, candidates, variables)
    times: Floats

    def copies(self, weights: Floats) -> CompletedCopies:
        """The candidates that have a positive weight, as copies."""
        row, branch, candidate = where = np.nonzero(weights)
        coded, state = self.coded[row, candidate], self.states[branch]
        return CompletedCopies(self.subjects[row], coded, state, self.times[where], weights[where])


@dataclass(frozen=True)
class _WeightedCandidates:
    candidates: _Candidates
    posterior: Floats  # sums to 1 for each subject
    log_likelihood: Floats  # of each subject's observed history


class Imputer:
    """Successive draws are a Markov chain: each subject's candidates include an earlier one."""

    def __init__(
        self,
        problem: ImputationProblem,
        candidates: int,
        rng: np.random.Generator,
        heartbeat: Heartbeat,
    ) -> None:
        self.problem = problem
        self.heartbeat = heartbeat
        self._count, self._rng = candidates, rng
        self._covariates, self._windows = (
            problem.missing_data.covariates,
            problem.missing_data.windows,
        )
        self._missing = np.isnan(self._covariates.coded)
        self._open = self._open_windows()
        discrete = len(self._covariates.discrete)
        sizes = np.array([len(each.levels) for each in self._covariates.discrete], float)
        self._levels = np.where(self._missing[:, :discrete], sizes, 1.0)
        is_sampled = self._missing[:, discrete:].any(axis=1) | self._open.any(axis=1)
        is_sampled |= self._levels.prod(axis=1) > MAX_ENUMERATED
        has_gap, present = is_sampled | self._missing.any(axis=1), problem.frequency > 0
        complete = np.flatnonzero(present & ~has_gap)
        coded, frequency = self._covariates.coded[complete], problem.frequency[complete]
        self._complete = CompletedCopies.as_seen(complete, coded, frequency)
        self._batches = [
            *_batches(present & has_gap & ~is_sampled, MAX_ENUMERATED, is_enumerated=True),
            *_batches(present & is_sampled, candidates, is_enumerated=False),
        ]

    def draw(self, parameters: ImputationParameters, copies: int) -> tuple[StackedData, float]:
        """About `copies` copies of each incomplete subject, and those subjects' log-likelihood."""
        histories = self._histories(parameters)
        drawn, log_likelihood = [self._complete], 0.0
        for batch in self._batches:
            weighed = self._advance(batch, parameters.regressions, histories)
            drawn.append(self._thinned(weighed, copies))
            log_likelihood += float(self.problem.frequency[batch.subjects] @ weighed.log_likelihood)
        return StackedData(self.problem, join(drawn)), log_likelihood

    def impute(self, parameters: ImputationParameters) -> Iterator[StackedData]:
        """Completed data sets, with one copy of each subject, for as long as they are asked for."""
        histories = self._histories(parameters)
        weighed = [self._advance(each, parameters.regressions, histories) for each in self._batches]
        while True:
            yield StackedData(self.problem, join([self._complete, *map(self._picked, weighed)]))

    def draw_from_prior(self, regressions: Regressions, copies: int) -> StackedData:
        """Copies drawn without regard to the histories, from which the iteration starts."""
        weighed = (self._advance(batch, regressions, None) for batch in self._batches)
        drawn = [self._thinned(each, copies) for each in weighed]
        return StackedData(self.problem, join([self._complete, *drawn]))

    def complete_log_likelihood(self, parameters: ImputationParameters) -> float:
        """The log-likelihood of the subjects who have nothing missing."""
        if not len(self._complete.subject):
            return 0.0
        by_subject = self._histories(parameters).log_likelihood(self._complete_observations)
        return float(self._complete.weight @ np.maximum(by_subject, IMPOSSIBLE))

    def log_likelihood(self, parameters: ImputationParameters) -> float:
        """The observed-data log-likelihood, with missing data integrated by the midpoint rule."""
        histories, total = self._histories(parameters), self.complete_log_likelihood(parameters)
        for batch in self._batches:
            if batch.is_enumerated:
                uniforms = self._enumeration(batch.subjects)
            else:
                uniforms = sampling.midpoints(self._rng, *self._hypercube_arguments(batch.subjects))
            weighed = self._weigh(batch, uniforms, parameters.regressions, histories)
            total += float(self.problem.frequency[batch.subjects] @ weighed.log_likelihood)
        return total

    @cached_property
    def _complete_observations(self) -> Observations:
        return self.problem.observations(self._complete)

    def _histories(self, parameters: ImputationParameters) -> HistoryLikelihood:
        return HistoryLikelihood(
            self.problem.structure, parameters, smooth=len(self._windows.states) > 0
        )

    def _open_windows(self) -> Bools:
        """Whether each subject may have entered each state unseen: (subjects, unseen states).

        A subject whom the zero tail counts as cured cannot have entered a non-cure state.
        """
        for_cured = np.isin(
            self._windows.states, list(self.problem.missing_data.observed.graph.cured_states)
        )
        allowed = self.problem.statuses.may_be_uncured[:, None] | for_cured
        return np.asarray(allowed & ~np.isnan(self._windows.start))

    def _advance(
        self, batch: _SubjectBatch, regressions: Regressions, histories: HistoryLikelihood | None
    ) -> _WeightedCandidates:
        if batch.is_enumerated:
            return self._weigh(batch, self._enumeration(batch.subjects), regressions, histories)
        uniforms = sampling.hypercube(
            self._rng, *self._hypercube_arguments(batch.subjects), batch.kept
        )
        weighed = self._weigh(batch, uniforms, regressions, histories)
        chosen = sampling.choose(self._rng, weighed.posterior.sum(axis=1))
        batch.kept = uniforms[np.arange(len(chosen)), chosen]
        return weighed

    def _hypercube_arguments(self, subjects: Ints) -> tuple[Ints, int, int]:
        """Each subject's leading dimension, the number of points, and the number of dimensions.

        There is a dimension for each variable and one for time. A missing covariate leads, a
        continuous one if possible, because it matters in every branch.
        """
        missing = self._missing[subjects]
        count = missing.shape[1]
        last_missing = (missing * np.arange(1, count + 1)).max(axis=1, initial=0) - 1
        leading = np.where(last_missing < 0, count, last_missing)
        return leading, self._count, count + (len(self._windows.states) > 0)

    def _enumeration(self, subjects: Ints) -> Floats:
        """Uniforms that an even proposal turns into each combination of levels in turn."""
        levels = self._levels[subjects, None]
        combination = np.arange(levels.prod(axis=-1).max())[:, None]
        level = combination // (levels.cumprod(axis=-1) / levels) % levels
        others = self._missing.shape[1] - levels.shape[-1]
        return np.pad((level + 0.5) / levels, [(0, 0), (0, 0), (0, others)], constant_values=0.5)

    def _weigh(
        self,
        batch: _SubjectBatch,
        uniforms: Floats,
        regressions: Regressions,
        histories: HistoryLikelihood | None,
    ) -> _WeightedCandidates:
        self.heartbeat()
        subjects, count = batch.subjects, uniforms.shape[1]
        own = uniforms[..., : self._missing.shape[1]]
        coded, prior = self._covariates.propose(regressions, subjects, own, batch.is_enumerated)
        if batch.is_enumerated:
            prior[np.arange(count) >= self._levels[subjects].prod(axis=1)[:, None]] = -np.inf
        times, stretch = self._windows.times(subjects, uniforms[..., -1])
        times = np.concatenate([np.full((len(subjects), 1, count), np.nan), times], axis=1)
        states = np.append(NOTHING_UNSEEN, self._windows.states)
        candidates = _Candidates(subjects, states, coded, times)

        logs = np.full(times.shape, -np.inf)
        if histories:
            wanted = ~np.isnan(times)
            wanted[:, 1:] &= self._open[subjects, :, None]
            is_certain = ~self._missing[subjects].any(axis=1)  # one history in branch 0
            wanted[:, 0] = np.isfinite(prior) & (~is_certain[:, None] | (np.arange(count) == 0))
            observations = self.problem.observations(candidates.copies(wanted.astype(float)))
            logs[wanted] = histories.log_likelihood(observations)
            logs[is_certain, 0] = logs[is_certain, 0, :1]
            logs[:, 1:] += np.nan_to_num(stretch)
        # A history that no candidate explains keeps its prior, and the M-step then explains it.
        logs[:, 0] = np.maximum(logs[:, 0], IMPOSSIBLE)
        best = logs.max(axis=(1, 2))
        posterior, log_total = _normalised(logs - best[:, None, None] + prior[:, None])
        return _WeightedCandidates(
            candidates, posterior, best + log_total - _normalised(prior[:, None])[1]
        )

    def _thinned(self, weighed: _WeightedCandidates, copies: int) -> CompletedCopies:
        """A few weighted copies of each subject, in which each branch keeps its probability."""
        posterior, subjects = weighed.posterior, weighed.candidates.subjects
        counts = np.ceil(copies * posterior.sum(axis=-1) - NEGLIGIBLE)
        counts[~self._missing[subjects].any(axis=1), 0] = 1
        weights = sampling.thin(self._rng, posterior, counts)
        weights[weights < NEGLIGIBLE] = 0.0
        return weighed.candidates.copies(weights * self.problem.frequency[subjects, None, None])

    def _picked(self, weighed: _WeightedCandidates) -> CompletedCopies:
        posterior, subjects = weighed.posterior, weighed.candidates.subjects
        weights = np.zeros((len(subjects), posterior[0].size))
        chosen = sampling.choose(self._rng, posterior.reshape(weights.shape))
        weights[np.arange(len(subjects)), chosen] = self.problem.frequency[subjects]
        return weighed.candidates.copies(weights.reshape(posterior.shape))


def _batches(chosen: Bools, candidates: int, is_enumerated: bool) -> Iterator[_SubjectBatch]:
    subjects, size = np.flatnonzero(chosen), max(1, BATCH // candidates)
    for start in range(0, len(subjects), size):
        yield _SubjectBatch(subjects[start : start + size], is_enumerated)


def _normalised(logs: Floats) -> tuple[Floats, Floats]:
    """Each subject's weights as shares, and the log of their total."""
    best = logs.max(axis=(1, 2), keepdims=True)
    weights = np.exp(logs - best)
    total = weights.sum(axis=(1, 2), keepdims=True)
    return weights / total, (best + np.log(total)).ravel()
