"""Incidence from Fine-Gray regression, in which each cause has a model of its own."""

import numpy as np

from curelib.predict.fitted import Scenarios
from curelib.predict.occupancy import OccupancyCurves, OccupancyProblem


class SubdistributionSolver:
    """F(t) = 1 - exp(-H(t)) for each cause, scaled down wherever the causes sum past 1."""

    def __init__(self, problem: OccupancyProblem) -> None:
        self.problem = problem
        breaks = [hazard.breaks[hazard.breaks < problem.times[-1]] for hazard in problem.hazards]
        self.nodes = np.unique(np.concatenate([[0.0], problem.times, *breaks]))

    def run(self, scenarios: Scenarios) -> OccupancyCurves:
        occupancy = np.zeros((self.problem.states, len(self.nodes), scenarios.size))
        for hazard in self.problem.hazards:
            rises = scenarios.increments(
                hazard, self.nodes[None], scenarios.linear_predictor(hazard, np.zeros(1))
            )
            occupancy[hazard.target, 1:] = -np.expm1(-rises[0].cumsum(axis=0))
        total = occupancy.sum(axis=0)
        occupancy /= np.maximum(total, 1.0)
        occupancy[0] = np.maximum(1 - total, 0.0)
        stay = np.zeros_like(occupancy)
        np.cumsum(occupancy[:, :-1] * np.diff(self.nodes)[:, None], axis=1, out=stay[:, 1:])
        reports = np.searchsorted(self.nodes, self.problem.times)
        entries = occupancy[:, reports]
        entries[0] = 0.0
        return OccupancyCurves(occupancy[:, reports], stay[:, reports], entries)
