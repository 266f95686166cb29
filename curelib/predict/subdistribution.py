"""Incidence from Fine-Gray regression, in which each cause has a model of its own."""

import numpy as np

from curelib.predict.course import OccupancyCurves, OccupancyProblem
from curelib.predict.fitted import ModelBatch


class SubdistributionSolver:
    """F(t) = 1 - exp(-H(t)) for each cause, scaled down wherever the causes sum past 1."""

    def __init__(self, task: OccupancyProblem) -> None:
        self.task = task
        breaks = [edge.breaks[edge.breaks < task.times[-1]] for edge in task.edges]
        self.nodes = np.unique(np.concatenate([[0.0], task.times, *breaks]))
        self.memory = 4 * task.states * len(self.nodes)
        self.work = 10.0 * self.memory

    def run(self, batch: ModelBatch) -> OccupancyCurves:
        occupancy = np.zeros((self.task.states, len(self.nodes), batch.size))
        for edge in self.task.edges:
            rises = batch.increments(edge, self.nodes[None], batch.predictor(edge, np.zeros(1)))
            occupancy[edge.target, 1:] = -np.expm1(-rises[0].cumsum(axis=0))
        total = occupancy.sum(axis=0)
        occupancy /= np.maximum(total, 1.0)
        occupancy[0] = np.maximum(1 - total, 0.0)
        stay = np.zeros_like(occupancy)
        np.cumsum(occupancy[:, :-1] * np.diff(self.nodes)[:, None], axis=1, out=stay[:, 1:])
        reports = np.searchsorted(self.nodes, self.task.times)
        entries = occupancy[:, reports]
        entries[0] = 0.0
        return OccupancyCurves(occupancy[:, reports], stay[:, reports], entries)
