"""The observed information against finite differences of a likelihood written out the slow way."""

import numpy as np
import pytest
from scipy.special import expit

import curelib
from curelib.analysis import Analysis
from curelib.base.arrays import starts
from curelib.hazards import patterns, risk_sets
from curelib.likelihood import conjugate_gradients, information, missing_information
from curelib.result.parts import bin_of
from tests import cohorts
from tests.relapse_cohorts import Scenario, relapse_model
from tests.results import column


class SlowLikelihood:
    """A Cox cure model's log-likelihood in (coefficients, log jumps), by dense at-risk matrices."""

    def __init__(self, frame, document):
        self.document = document
        self.cohort = Analysis(frame, document.model).cohort
        self.designs = [design.matrix(self.cohort.covariates) for design in document.designs]
        steps = [baseline.steps for baseline in document.baselines]
        self.jumps = [np.diff(each.cumulative_hazard, prepend=0) for each in steps]
        self.coefficients = [each.estimate for each in document.coefficients]
        self.theta = np.concatenate([self.coefficients, *map(np.log, self.jumps)])
        self.ends = np.cumsum([len(self.coefficients), *map(len, self.jumps)])[:-1]
        self.graph = document.model.graph

    def predictor(self, predictor, values):
        centred = self.designs[predictor.design] - predictor.centre
        return centred @ values[predictor.coefficients] + values[predictor.shifts].sum()

    def __call__(self, theta):
        values, *log_jumps = np.split(theta, self.ends)
        stays, size = self.cohort.stays, self.cohort.size
        log_paths, log_stayed = np.zeros((2, 2, size))
        first = starts(stays.subject)
        for hazard in self.document.hazards:
            move = self.graph.transition(hazard.transition)
            origin = stays.arrival * (move.clock == "reset")
            times = np.array(self.document.baselines[hazard.baseline].steps.times)
            entry, exit = (stays.entry - origin)[:, None], (stays.exit - origin)[:, None]
            at_risk = (stays.state == move.source)[:, None] & (entry < times) & (times <= exit)
            event = at_risk & (times == exit) & (stays.to == move.target)[:, None]
            log_hazard = self.predictor(hazard.predictor, values)[stays.record, None]
            log_hazard = log_hazard + log_jumps[hazard.baseline]
            by_stay = (event * log_hazard - at_risk * np.exp(log_hazard)).sum(axis=1)
            log_paths[int(hazard.cured)] += np.bincount(stays.subject, by_stay, size)
            if move.source == 0:
                log_stayed[int(hazard.cured)] -= ((times <= entry) * np.exp(log_hazard))[first].sum(
                    1
                )
        ill = np.bincount(stays.subject, stays.to == 1, size) > 0
        cured = ~ill & (self.cohort.followed_until > self.document.cure.zero_tail)
        prior = expit(self.predictor(self.document.cure.predictor, values))
        on_entry = np.exp(log_stayed) * [1 - prior, prior]
        paths = np.exp(log_paths) * on_entry * [~cured, ~ill]
        return np.log(paths.sum(axis=0) / on_entry.sum(axis=0)).sum()

    def covariance(self, step=1e-3):
        moves = np.eye(len(self.theta)) * step
        hessian = np.zeros_like(moves)
        for i, a in enumerate(moves):
            for j, b in enumerate(moves[: i + 1]):
                corners = [self(self.theta + move) for move in (a + b, a - b, b - a, -a - b)]
                hessian[i, j] = hessian[j, i] = np.dot(corners, [1, -1, -1, 1]) / (4 * step**2)
        return np.linalg.inv(-hessian)

    def to_bins(self):
        """The derivative of (coefficients, log bin multipliers) in theta."""
        rows = list(np.eye(len(self.theta))[: len(self.coefficients)])
        for baseline, jumps, start in zip(
            self.document.baselines, self.jumps, self.ends, strict=True
        ):
            bins = bin_of(baseline.steps, np.array(baseline.steps.times))
            for number in range(bins.max() + 1):
                rows.append(np.zeros(len(self.theta)))
                inside = np.array(baseline.steps.events) * (bins == number)
                rows[-1][start : start + len(jumps)] = inside / inside.sum()
        return np.array(rows)


def coarse_cohort(effect):
    """Times in few whole units keep the number of jumps, and so of differences, small."""
    frame, model = cohorts.illness_death(n=300, seed=5, baseline="cox", formula="x1")
    model["cure"].update(effect=effect, formula="x2", zero_tail=4)
    frame["rec_time"] = np.ceil(frame["rec_time"] / 10)
    frame["death_time"] = np.ceil(frame["death_time"] / 10) + frame["rec"]
    return frame, model


def coarse_late_cohort(effect):
    """The same kind of data, in which half of the subjects enter late."""
    frame = Scenario(400, "heavy", hazard="falling", late=0.5).draw(3)
    ends, later = [0.1, 0.3, 0.6, 1.0, 2.0, 4.0], frame.groupby("id").cumcount()
    frame["entry"] = np.searchsorted(ends, frame["entry"]) + later
    frame["exit"] = np.searchsorted(ends, frame["exit"]) + later + 1.0
    # Deaths that were tied with relapses would drive `cured` to infinity, so they go either side.
    frame["exit"] += (frame["to"] == "Death") * np.resize([-0.25, 0.25], len(frame))
    model = relapse_model()
    model["cure"].update(effect=effect, zero_tail=6)
    return frame, model


@pytest.mark.parametrize("make", [coarse_cohort, coarse_late_cohort])
@pytest.mark.parametrize("effect", ["none", "proportional", "covariates"])
def test_covariance_is_the_inverse_of_the_whole_hessian(effect, make):
    frame, model = make(effect)
    document = curelib.fit(frame, model, starts=1, tolerance=1e-12).document
    slow = SlowLikelihood(frame, document)
    assert slow(slow.theta) == pytest.approx(document.log_likelihood, abs=1e-8)

    to_bins = slow.to_bins()
    exact, found = (
        to_bins @ slow.covariance() @ to_bins.T,
        np.array(document.uncertainty.covariance),
    )
    scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    count = len(document.coefficients)
    assert (found / scale)[:count] == pytest.approx((exact / scale)[:count], abs=1e-4)
    # The bins' own block is solved in the few directions that they span, so it is only close.
    assert found / scale == pytest.approx(exact / scale, abs=0.02)


def test_solving_in_batches_changes_nothing(monkeypatch):
    frame, model = cohorts.illness_death(n=400, baseline="cox")
    whole = curelib.fit(frame, model, starts=1)
    monkeypatch.setattr(information, "BATCH_BUDGET", 1)
    assert column(curelib.fit(frame, model, starts=1), "se") == pytest.approx(column(whole, "se"))


@pytest.mark.parametrize("make", [coarse_cohort, coarse_late_cohort])
@pytest.mark.parametrize("effect", ["proportional", "separate"])
def test_the_methods_for_a_million_subjects_change_nothing(monkeypatch, effect, make):
    frame, model = make(effect)
    usual = curelib.fit(frame, model, starts=1).document.uncertainty.covariance
    monkeypatch.setattr(missing_information, "MANY_JUMPS", 1)
    monkeypatch.setattr(patterns, "CACHED_ROWS", 64)
    monkeypatch.setattr(risk_sets, "MANY_ROWS", 1)
    found = curelib.fit(frame, model, starts=1).document.uncertainty.covariance
    assert np.array(found) == pytest.approx(np.array(usual), rel=1e-5, abs=1e-8)


def test_conjugate_gradients_take_repeated_and_zero_columns():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(30, 30))
    matrix, right = root @ root.T + np.eye(30), rng.normal(size=(30, 2))
    right = np.column_stack([right, right[:, 0], np.zeros(30)])
    solution, residual = conjugate_gradients.solve(lambda vectors: matrix @ vectors, right, 1e-8)
    assert solution == pytest.approx(np.linalg.solve(matrix, right), abs=1e-7)
    assert residual == pytest.approx(right - matrix @ solution, abs=1e-10)


def test_conjugate_gradients_notice_negative_curvature():
    matrix = np.diag([1.0, 2.0, -0.5])
    with pytest.raises(conjugate_gradients.NotPositiveDefiniteError):
        conjugate_gradients.solve(lambda vectors: matrix @ vectors, np.ones((3, 1)), 1e-8)
