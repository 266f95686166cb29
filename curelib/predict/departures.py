"""When and how a single stay ends: competing hazards, on any mix of clocks and baselines."""

import numpy as np

from curelib.base.arrays import Floats
from curelib.hazards.product_limit import product_limit
from curelib.predict.fitted import Scenarios, TransitionHazard
from curelib.predict.occupancy import graded_grid


def stay_grid(
    hazards: list[TransitionHazard], arrivals: Floats, begins: Floats, reports: Floats, cells: int
) -> Floats:
    """For stays followed from `begins`, times since then: every break, report, and more between.

    `reports` is (stays, times), ending in each stay's horizon. The result is sorted along rows.
    """
    spans = reports[:, -1:]
    parts = [np.zeros_like(spans), reports]
    parts += [hazard.breaks + (hazard.origin(arrivals) - begins)[:, None] for hazard in hazards]
    parts[2:] = [part[:, ((part > 0) & (part < spans)).any(axis=0)] for part in parts[2:]]
    if any(hazard.is_smooth for hazard in hazards):
        parts.append(spans * graded_grid(cells))
    return np.sort(np.clip(np.hstack(parts), 0.0, spans), axis=1)


class Departures:
    """The probability that each stay has ended by each hazard, as a function of time.

    Within a cell of the grid, smooth hazards share out its exits in proportion to their rises,
    and evenly over time. Step hazards then act at its end, scaled down if they sum past 1.
    """

    def __init__(
        self,
        scenarios: Scenarios,
        hazards: list[TransitionHazard],
        predictors: list[Floats],
        grid: Floats,
        arrivals: Floats,
        begins: Floats,
    ) -> None:
        self.hazards = hazards
        self.grid = grid
        rises = [
            scenarios.increments(
                hazard, grid + (begins - hazard.origin(arrivals))[:, None], predictor
            )
            for hazard, predictor in zip(hazards, predictors, strict=True)
        ]
        drift = sum((r for r, e in zip(rises, hazards, strict=True) if e.is_smooth), np.zeros(1))
        jump = sum((r for r, e in zip(rises, hazards, strict=True) if not e.is_smooth), np.zeros(1))
        drifted = -np.expm1(-drift)
        leaving = drifted + (1 - drifted) * np.minimum(jump, 1.0)
        staying = product_limit(
            np.broadcast_to(leaving, (len(grid), grid.shape[1] - 1, scenarios.size)), axis=1
        )
        share = {
            True: drifted / np.maximum(drift, 1e-300),
            False: (1 - drifted) / np.maximum(jump, 1.0),
        }
        self.exits = [
            staying[:, :-1] * share[hazard.is_smooth] * rise
            for hazard, rise in zip(hazards, rises, strict=True)
        ]

    def by(self, number: int) -> "ExitCurve":
        return ExitCurve(self.hazards[number], self.grid, self.exits[number])


class ExitCurve:
    """The probability of having left by one hazard, and its integral over time."""

    def __init__(self, hazard: TransitionHazard, grid: Floats, exits: Floats) -> None:
        self.hazard = hazard
        self.grid = grid
        widths = np.diff(grid, axis=1)[..., None]
        self.left, self.area, self.density = np.zeros((3, *grid.shape, exits.shape[-1]))
        np.cumsum(exits, axis=1, out=self.left[:, 1:])
        means = self.left[:, :-1]
        if hazard.is_smooth:
            means = means + exits / 2
            np.divide(exits, widths, out=self.density[:, :-1], where=widths > 0)
        np.cumsum(means * widths, axis=1, out=self.area[:, 1:])

    def __call__(self, durations: Floats) -> tuple[Floats, Floats]:
        """Both, with the scenarios axis added to the shape of `durations`.

        That has a row for each stay, or any number of rows if there is one stay.
        """
        stays, points = self.grid.shape
        durations = np.maximum(durations, 0.0)
        searches = zip(
            self.grid, (durations + self.hazard.tolerance).reshape(stays, -1), strict=True
        )
        place = np.array([row.searchsorted(wanted, side="right") - 1 for row, wanted in searches])
        place = (place + points * np.arange(stays)[:, None]).reshape(durations.shape)
        beyond = (durations - self.grid.take(place))[..., None]

        def at(table: Floats) -> Floats:
            return np.asarray(table.reshape(stays * points, -1).take(place, axis=0))

        before = at(self.left)
        if not self.hazard.is_smooth:
            return before, at(self.area) + beyond * before
        since = beyond * at(self.density)
        return before + since, at(self.area) + beyond * (before + since / 2)
