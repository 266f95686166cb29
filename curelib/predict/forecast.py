"""Every predicted quantity for one history, as one array with a column for each scenario."""

from dataclasses import replace
from functools import cache, partial
from typing import TypeVar

import numpy as np
from scipy.special import expit

from curelib.base.arrays import Floats
from curelib.predict.answer import ByState, Curves
from curelib.predict.fitted import FittedModel, Scenarios, reachable
from curelib.predict.history import History, cure_by_rule, cure_probability
from curelib.predict.markov import MarkovSolver
from curelib.predict.occupancy import (
    OccupancyCurves,
    OccupancyProblem,
    OccupancySolver,
    StartingState,
)
from curelib.predict.renewal import RenewalSolver
from curelib.predict.single_stay import SingleStaySolver, is_single_stay
from curelib.predict.strata import scenarios_by_strata
from curelib.predict.subdistribution import SubdistributionSolver

Key = TypeVar("Key")


class StandstillSolver:
    """The solver for a start from which nothing can happen in the time asked about."""

    def __init__(self, problem: OccupancyProblem) -> None:
        self.problem = problem

    def run(self, scenarios: Scenarios) -> OccupancyCurves:
        occupancy = np.zeros((self.problem.states, len(self.problem.times), scenarios.size))
        occupancy[self.problem.start.state] = 1.0
        return OccupancyCurves(
            occupancy, occupancy * self.problem.elapsed[:, None], np.zeros_like(occupancy)
        )


def choose_solver(model: FittedModel, problem: OccupancyProblem) -> OccupancySolver:
    if not problem.hazards or problem.elapsed[-1] == 0:
        return StandstillSolver(problem)
    if model.estimates.declaration.subdistribution:
        return SubdistributionSolver(problem)
    entered = {hazard.target for hazard in problem.hazards}
    if any(hazard.has_memory and hazard.source in entered for hazard in problem.hazards):
        return RenewalSolver(problem)
    return SingleStaySolver(problem) if is_single_stay(problem) else MarkovSolver(problem)


class Forecast:
    """The solvers that one history needs, set up once and then run for any covariates.

    `values` is (quantities, times, scenarios). The quantities are the cure probability, survival,
    then for each state its occupancy, length of stay and incidence, then P(s, t) row by row.

    Each combination of strata gets a forecast of its own. The solvers here are then those of the
    costliest, and serve only to estimate the work.
    """

    def __init__(
        self,
        model: FittedModel,
        history: History,
        times: Floats,
        resolution: float = 1.0,
        with_matrix: bool = False,
    ) -> None:
        self.model = model
        self.history = history
        self.times = times  # increasing
        self.resolution = resolution
        self.states = len(model.graph.states)
        self._living = model.graph.has_way_out()
        again = partial(type(self), history=history, times=times, resolution=resolution)
        self._of_strata = cache(partial(again, with_matrix=with_matrix))
        self.solvers: list[OccupancySolver] = []
        problems = self._problems(history.start, times)
        self._from_start = self._solve(problems)
        self._first_entries = {
            cured: self._first_entry_solvers(problem) for cured, problem in problems.items()
        }
        self._matrix_rows: dict[int, dict[bool, OccupancySolver]] = {}
        if with_matrix:
            landmark = history.landmark
            for state in range(self.states):
                start = StartingState(state, landmark, landmark)
                is_own = state == history.start.state
                self._matrix_rows[state] = (
                    {} if is_own else self._solve(self._problems(start, times))
                )
            origin = self._problems(StartingState(0, 0.0, 0.0), np.array([landmark]))
            self._to_landmark = self._solve(origin if model.estimates.cure else {})
        self.shape = (2 + self.states * (3 + len(self._matrix_rows)), len(times))
        self.size = self.shape[0] * self.shape[1]

    def _problems(self, start: StartingState, times: Floats) -> dict[bool, OccupancyProblem]:
        return {
            cured: OccupancyProblem(
                self.model.costliest.hazards_from(start.state, cured),
                self.states,
                start,
                times,
                self.resolution,
            )
            for cured in self.model.cure_statuses(start.state)
        }

    def _solve(self, problems: dict[Key, OccupancyProblem]) -> dict[Key, OccupancySolver]:
        solvers = {key: choose_solver(self.model, problem) for key, problem in problems.items()}
        self.solvers += solvers.values()
        return solvers

    def _first_entry_solvers(self, problem: OccupancyProblem) -> dict[int, OccupancySolver]:
        """For each state on a cycle, a solver that counts only the first entry into it.

        Transitions into that state are redirected to an extra, absorbing one.
        """
        stopped = {}
        for state in {hazard.source for hazard in problem.hazards}:
            if state in reachable(problem.hazards, state):
                hazards = [
                    replace(hazard, target=self.states) if hazard.target == state else hazard
                    for hazard in problem.hazards
                ]
                ahead = {problem.start.state} | reachable(hazards, problem.start.state)
                hazards = [hazard for hazard in hazards if hazard.source in ahead]
                stopped[state] = replace(problem, hazards=hazards, states=self.states + 1)
        return self._solve(stopped)

    @property
    def ceiling(self) -> Floats:
        """The largest possible value of each quantity at each time."""
        ceiling = np.ones(self.shape)
        ceiling[2 + self.states : 2 + 2 * self.states] = self.times - self.history.landmark
        return ceiling

    def values(self, scenarios: Scenarios) -> Floats:
        if self.model.strata:
            values = np.empty((*self.shape, scenarios.size))
            for own_scenarios, positions in scenarios_by_strata(scenarios):
                values[..., positions] = self._of_strata(own_scenarios.model).values(own_scenarios)
            return values
        return self._values_in_stratum(scenarios)

    def _values_in_stratum(self, scenarios: Scenarios) -> Floats:
        return self._values_given_cure(scenarios, cure_probability(scenarios, self.history))

    def risks(self, scenarios: Scenarios, cure: Floats) -> Floats:
        """The risk of having entered each state, within one stratum, at these chances of cure."""
        return self._values_given_cure(scenarios, cure)[2 + 2 * self.states : 2 + 3 * self.states]

    def _values_given_cure(self, scenarios: Scenarios, cure: Floats) -> Floats:
        parts = {}
        for cured, solver in self._from_start.items():
            curves = solver.run(scenarios)
            for state, stopped in self._first_entries[cured].items():
                curves.entries[state] = stopped.run(scenarios).entries[-1]
            parts[cured] = np.vstack([curves.occupancy, curves.length_of_stay, curves.entries])
        own = mixed_over_cure(parts, cure)
        occupancy = own[: self.states]
        survival = occupancy[self._living].sum(axis=0)
        heads = np.stack([np.broadcast_to(cure, survival.shape), survival])
        values = np.vstack([heads, own, *self._matrix(scenarios, occupancy)])
        return np.clip(values, 0.0, self.ceiling[: len(values), :, None], out=values)

    def _matrix(self, scenarios: Scenarios, occupancy: Floats) -> list[Floats]:
        """The rows of P(s, t).

        The patient's own row is their occupancy. In any other, cure is weighed given only that
        the subject is in that state at s.
        """
        if not self._matrix_rows:
            return []
        prior = expit(scenarios.cure_log_odds())
        seen = {
            cured: one.run(scenarios).occupancy[:, 0] for cured, one in self._to_landmark.items()
        }
        rows = []
        for state, solvers in self._matrix_rows.items():
            cure = cure_by_rule(scenarios, state, self.history.landmark)
            share = prior.copy() if cure is None else np.full(scenarios.size, cure)
            if cure is None:
                joint = prior * np.maximum(seen[True][state], 0.0)
                total = joint + (1 - prior) * np.maximum(seen[False][state], 0.0)
                np.divide(joint, total, out=share, where=total > 1e-12)
            parts = {cured: solver.run(scenarios).occupancy for cured, solver in solvers.items()}
            rows.append(mixed_over_cure(parts, share) if parts else occupancy)
        return rows

    def occupancy(self, values: Floats) -> Floats:
        """The rows of `values` that hold each state's occupancy."""
        return values[2 : 2 + self.states]

    def curves(self, values: Floats) -> Curves:
        """The values of one scenario, (quantities, times), by name."""
        states = self.model.graph.states
        cure, survival, *rest = values.tolist()
        by_state: list[ByState] = [
            dict(zip(states, rest[first : first + self.states], strict=True))
            for first in range(0, len(rest), self.states)
        ]
        entered = {states[transition.target] for transition in self.model.graph.transitions}
        return Curves(
            cure_probability=cure[0] if self.model.estimates.cure else None,
            survival=survival,
            occupancy=by_state[0],
            length_of_stay=by_state[1],
            cumulative_incidence={key: row for key, row in by_state[2].items() if key in entered},
            transition_probabilities=dict(zip(states, by_state[3:], strict=False)) or None,
        )


def mixed_over_cure(by_status: dict[bool, Floats], cure: Floats) -> Floats:
    if True not in by_status:
        return by_status[False]
    return cure * by_status[True] + (1 - cure) * by_status[False]
