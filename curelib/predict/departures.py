"""When and how a single stay ends: competing hazards, on any mix of clocks and baselines."""

import numpy as np

from curelib.base.arrays import Floats
from curelib.hazards.product_limit import product_limit
from curelib.predict.course import graded
from curelib.predict.fitted import ModelBatch, TransitionHazard


def stay_grid(
    edges: list[TransitionHazard], arrivals: Floats, begins: Floats, reports: Floats, cells: int
) -> Floats:
    """For stays followed from `begins`, times since then: every break, report, and more between.

    `reports` is (stays, times), ending in each stay's horizon. The result is sorted along rows.
    """
    spans = reports[:, -1:]
    parts = [np.zeros_like(spans), reports]
    parts += [edge.breaks + (edge.origin(arrivals) - begins)[:, None] for edge in edges]
    parts[2:] = [part[:, ((part > 0) & (part < spans)).any(axis=0)] for part in parts[2:]]
    if any(edge.is_smooth for edge in edges):
        parts.append(spans * graded(cells))
    return np.sort(np.clip(np.hstack(parts), 0.0, spans), axis=1)


class Departures:
    """The probability that each stay has ended by each edge, as a function of time.

    Within a cell of the grid, smooth hazards share out its exits in proportion to their rises,
    and evenly over time. Step hazards then act at its end, scaled down if they sum past 1.
    """

    def __init__(
        self,
        batch: ModelBatch,
        edges: list[TransitionHazard],
        predictors: list[Floats],
        grid: Floats,
        arrivals: Floats,
        begins: Floats,
    ) -> None:
        self.edges = edges
        self.grid = grid
        rises = [
            batch.increments(edge, grid + (begins - edge.origin(arrivals))[:, None], predictor)
            for edge, predictor in zip(edges, predictors, strict=True)
        ]
        drift = sum((r for r, e in zip(rises, edges, strict=True) if e.is_smooth), np.zeros(1))
        jump = sum((r for r, e in zip(rises, edges, strict=True) if not e.is_smooth), np.zeros(1))
        drifted = -np.expm1(-drift)
        leaving = drifted + (1 - drifted) * np.minimum(jump, 1.0)
        staying = product_limit(
            np.broadcast_to(leaving, (len(grid), grid.shape[1] - 1, batch.size)), axis=1
        )
        share = {
            True: drifted / np.maximum(drift, 1e-300),
            False: (1 - drifted) / np.maximum(jump, 1.0),
        }
        self.exits = [
            staying[:, :-1] * share[edge.is_smooth] * rise
            for edge, rise in zip(edges, rises, strict=True)
        ]

    def by(self, number: int) -> "ExitCurve":
        return ExitCurve(self.edges[number], self.grid, self.exits[number])


class ExitCurve:
    """The probability of having left by one edge, and its integral over time."""

    def __init__(self, edge: TransitionHazard, grid: Floats, exits: Floats) -> None:
        self.edge = edge
        self.grid = grid
        widths = np.diff(grid, axis=1)[..., None]
        self.left, self.area, self.density = np.zeros((3, *grid.shape, exits.shape[-1]))
        np.cumsum(exits, axis=1, out=self.left[:, 1:])
        means = self.left[:, :-1]
        if edge.is_smooth:
            means = means + exits / 2
            np.divide(exits, widths, out=self.density[:, :-1], where=widths > 0)
        np.cumsum(means * widths, axis=1, out=self.area[:, 1:])

    def __call__(self, durations: Floats) -> tuple[Floats, Floats]:
        """Both, with the batch axis added to the shape of `durations`.

        That has a row for each stay, or any number of rows if there is one stay.
        """
        stays, points = self.grid.shape
        durations = np.maximum(durations, 0.0)
        searches = zip(self.grid, (durations + self.edge.slack).reshape(stays, -1), strict=True)
        place = np.array([row.searchsorted(wanted, side="right") - 1 for row, wanted in searches])
        place = (place + points * np.arange(stays)[:, None]).reshape(durations.shape)
        beyond = (durations - self.grid.take(place))[..., None]

        def at(table: Floats) -> Floats:
            return np.asarray(table.reshape(stays * points, -1).take(place, axis=0))

        before = at(self.left)
        if not self.edge.is_smooth:
            return before, at(self.area) + beyond * before
        since = beyond * at(self.density)
        return before + since, at(self.area) + beyond * (before + since / 2)
