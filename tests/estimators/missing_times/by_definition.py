"""The likelihood written out subject by subject, sharing no code with the estimator."""

import numpy as np

from tests.estimators.missing_times.cohorts import CAUSES


class Definition:
    """Theta is a result's coefficients, then the log jumps of each baseline."""

    def __init__(self, frame, document):
        self.frame, self.document = frame, document
        self.count = len(document.coefficients)
        self.times = [np.array(each.steps.times) for each in document.baselines]
        self.ends = np.cumsum([len(times) for times in self.times])[:-1]
        jumps = [np.diff(each.steps.cumulative_hazard, prepend=0) for each in document.baselines]
        values = [each.estimate for each in document.coefficients]
        self.estimate = np.concatenate([values, np.log(np.concatenate(jumps))])
        self.matrices = [design.matrix(frame) for design in document.designs]

        # Which of all the times in the data each subject's may be.
        time, cause = frame["time"].to_numpy()[:, None], frame["cause"].to_numpy()
        self.grid = grid = np.unique(frame["time"].dropna())
        seen = np.array([np.isin(grid, time[cause == code]) for code in cause])
        inside = (frame[["after"]].to_numpy() < grid) & (grid < frame[["before"]].to_numpy())
        self.possible = np.where(np.isnan(time), seen & inside, time == grid)
        self.cause = cause

    def increments(self, theta, matrices=None):
        """By cause code, the hazard of each subject at each time."""
        jumps = np.split(np.exp(theta[self.count :]), self.ends)
        found = {}
        for hazard in self.document.hazards:
            predictor = hazard.predictor
            columns = (matrices or self.matrices)[predictor.design] - predictor.centre
            linear = columns @ theta[predictor.coefficients] + theta[predictor.shifts].sum()
            on_grid = np.zeros(len(self.grid))
            on_grid[np.isin(self.grid, self.times[hazard.baseline])] = jumps[hazard.baseline]
            found[code_of(hazard)] = np.outer(np.exp(linear), on_grid)
        return found

    def log_likelihood(self, theta):
        return np.log(self._terms(theta).sum(axis=1)).sum()

    def _terms(self, theta):
        increments = self.increments(theta)
        terms = np.exp(-sum(increments.values()).cumsum(axis=1)) * self.possible
        for code, own in increments.items():
            terms[self.cause == code] *= own[self.cause == code]
        return terms

    def incidence(self, theta, patient, code, times):
        increments = self.increments(
            theta, [each.matrix(patient) for each in self.document.designs]
        )
        before = np.append(1.0, np.cumprod(1 - sum(increments.values())[0])[:-1])
        return (self.grid <= np.array(times)[:, None]) @ (before * increments[code][0])

    def log_bin_means(self, theta):
        """The log jumps averaged over each bin, by their expected numbers of events."""
        means = []
        for number, logs in enumerate(np.split(theta[self.count :], self.ends)):
            times, events = self.times[number], self._expected_events(number)
            bins = np.searchsorted(self.document.baselines[number].steps.bins, times)
            means.append(np.bincount(bins, events * logs) / np.bincount(bins, events))
        return np.concatenate(means)

    def _expected_events(self, baseline):
        codes = [code_of(each) for each in self.document.hazards if each.baseline == baseline]
        terms = self._terms(self.estimate)[np.isin(self.cause, codes)]
        events = (terms / terms.sum(axis=1, keepdims=True)).sum(axis=0)
        return events[np.isin(self.grid, self.times[baseline])]

    def covariance(self, ridge=0.0):
        def gradient(theta):
            return derivative(self.log_likelihood, theta)

        hessian = derivative(gradient, self.estimate)
        return np.linalg.inv(-hessian + np.diag(np.zeros(len(hessian)) + ridge))


def code_of(hazard):
    return 1 + CAUSES.index(hazard.transition.split("->")[1])


def derivative(function, theta, step=1e-4):
    """Central differences; the last axis runs over theta."""
    steps = step * np.eye(len(theta))
    return np.array([function(theta + h) - function(theta - h) for h in steps]).T / (2 * step)
