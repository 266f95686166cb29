"""The forward equation where one stay is all that is left, which needs no matrices."""

import numpy as np
from scipy.special import exprel

from curelib.predict.fitted import Scenarios
from curelib.predict.markov import MarkovSolver
from curelib.predict.occupancy import OccupancyCurves, OccupancyProblem


def is_single_stay(problem: OccupancyProblem) -> bool:
    """Whether every hazard is smooth, and leads from the starting state to one with no way out."""
    start = problem.start.state
    return all(one.is_smooth and one.source == start != one.target for one in problem.hazards)


class SingleStaySolver(MarkovSolver):
    """Gives the Markov solver's answer on the same cells, for all of the cells at once."""

    def run(self, scenarios: Scenarios) -> OccupancyCurves:
        problem = self.problem
        rises = self.smooth_rises(scenarios, self.linear_predictors(scenarios))
        total = rises.sum(axis=1)
        staying = np.exp(-total.cumsum(axis=0))
        mean = exprel(-total)  # of staying, across each cell
        mean[1:] *= staying[:-1]
        widths = np.diff(self.nodes, prepend=0.0)[:, None]
        reports = np.searchsorted(self.nodes, problem.elapsed)

        shape = (problem.states, len(reports), scenarios.size)
        stays, entries = np.zeros((2, *shape))
        stays[problem.start.state] = np.cumsum(widths * mean, axis=0)[reports]
        # Those who leave within a cell spend the rest of it in their new state.
        gone = np.append(np.ones((1, scenarios.size)), staying[:-1], axis=0) - mean
        np.divide(gone, total, out=gone, where=total > 0)
        for number, hazard in enumerate(problem.hazards):
            leaving = mean * rises[:, number]
            left = leaving.cumsum(axis=0)
            within = left - leaving + gone * rises[:, number]
            entries[hazard.target] += left[reports]
            stays[hazard.target] += np.cumsum(widths * within, axis=0)[reports]
        occupancy = entries.copy()
        occupancy[problem.start.state] = staying[reports]
        return OccupancyCurves(occupancy, stays, entries)
