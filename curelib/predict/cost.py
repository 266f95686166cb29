"""What a prediction will cost, worked out from the sizes of its grids before any work starts.

The estimates decide which queries are refused, how many scenarios are evaluated at once, and how
many rows of a large cohort are used. They count array entries and never read a clock, so a query
gets the same answer on every machine. A time is good to a factor of about two.
"""

from dataclasses import dataclass

from curelib.base.errors import InputError
from curelib.predict.departures import grid_breaks
from curelib.predict.forecast import Forecast
from curelib.predict.markov import MarkovSolver
from curelib.predict.occupancy import OccupancySolver, chunks
from curelib.predict.renewal import SHARED_CELLS, RenewalSolver
from curelib.predict.single_stay import SingleStaySolver
from curelib.predict.subdistribution import SubdistributionSolver

MAX_SECONDS = 120.0
MAX_VALUES = 2_000_000  # numbers in an answer
MAX_ENTRIES = 2**27  # numbers in memory at once: 1 GB
BATCH_ENTRIES = 2**24  # numbers that the solvers hold for one batch of scenarios: 128 MB
LARGEST_BATCH = 2048  # scenarios; wider arrays no longer fit the cache
CALL_SECONDS = 0.003  # what an evaluation costs however few its scenarios

# A cohort's first sample has as many rows as FIRST_SECONDS pays for, and at least the number for
# its purpose. A larger sample may take SAMPLE_SHARE of the time limit.
FIRST_SECONDS, SAMPLE_SHARE = 2.0, 0.25
FEWEST_ROWS, FEWEST_INTERVAL_ROWS = 2048, 64


@dataclass(frozen=True)
class Cost:
    """The time and the array entries that one scenario needs."""

    seconds: float
    entries: int


@dataclass(frozen=True)
class SampleSizes:
    """How many of a cohort's profiles to evaluate at first, and at most."""

    first: int
    most: int

    @classmethod
    def affordable(cls, seconds_each: float, fewest: int, max_seconds: float) -> "SampleSizes":
        budget = SAMPLE_SHARE * min(max_seconds, MAX_SECONDS)
        first, most = (int(one / seconds_each) for one in (min(FIRST_SECONDS, budget), budget))
        return cls(max(fewest, first), max(fewest, most))


class Workload:
    """The cost of one history's estimates, and of its intervals if there are parameter `draws`.

    `settings` is the number of covariate settings: 2 with a contrast, and otherwise 1.
    """

    def __init__(
        self, fine: Forecast, coarse: Forecast, draws: int, settings: int, max_seconds: float
    ) -> None:
        self._fine, self._draws, self._settings = fine, draws, settings
        self._max_seconds = max_seconds
        self._estimate = settings * cost_of(fine).seconds
        self._interval = settings * draws * cost_of(coarse).seconds
        self.rows = SampleSizes.affordable(self._estimate, FEWEST_ROWS, max_seconds)
        self.interval_rows = SampleSizes.affordable(
            self._interval or 1.0, FEWEST_INTERVAL_ROWS, max_seconds
        )

    def seconds_for_patients(self, count: int) -> float:
        calls = self._settings * (1 + count * bool(self._draws))
        return count * (self._estimate + self._interval) + calls * CALL_SECONDS

    def seconds_for_cohort(self, profiles: int) -> float:
        estimates = min(profiles, self.rows.first) * self._estimate
        return estimates + min(profiles, self.interval_rows.first) * self._interval + CALL_SECONDS

    def refuse_excess(self, seconds: float, values: int, averages: int = 1) -> None:
        """Raise `InputError` if the time, the `values` in the answer or the memory pass a limit.

        `averages` is the number of weightings for which every draw's values are held.
        """
        held = self._fine.size * self._draws * (averages * self._settings + 3)
        if values > MAX_VALUES or max(held, cost_of(self._fine).entries) > MAX_ENTRIES:
            reason = "This prediction is too large"
        elif seconds > self._max_seconds:
            reason = f"This would take about {seconds:.2g} s; the limit is {self._max_seconds:g}"
        else:
            return
        remedy = ', or set "intervals": false' if self._draws else ""
        raise InputError(f"{reason}. Ask for fewer times or subjects at once{remedy}.")


def batches(forecast: Forecast, count: int, scenarios_each: int = 1, extra: int = 0) -> list[slice]:
    """Slices of range(count) whose scenarios fit in memory, with `extra` entries for each."""
    entries = max(cost_of(forecast).entries + extra, BATCH_ENTRIES // LARGEST_BATCH)
    return chunks(count, scenarios_each * entries, BATCH_ENTRIES)


def cost_of(forecast: Forecast) -> Cost:
    """The solvers run one after another, so their times add up and their memory does not."""
    costs = [_solver_cost(solver) for solver in forecast.solvers]
    seconds = 20e-9 * forecast.size + sum(cost.seconds for cost in costs)
    return Cost(seconds, 3 * forecast.size + max(cost.entries for cost in costs))


def _solver_cost(solver: OccupancySolver) -> Cost:
    problem = solver.problem
    curves = 3 * problem.states * len(problem.times)
    if isinstance(solver, SingleStaySolver):
        entries = len(solver.nodes) * (1 + len(problem.hazards))
        lookups = len(solver.nodes) * sum(hazard.is_population for hazard in problem.hazards)
        return Cost(35e-9 * entries + 150e-9 * lookups, 8 * entries + curves)
    if isinstance(solver, MarkovSolver):
        cells, smooth = len(solver.nodes), len(solver.smooth)
        matrix = problem.states**2 if smooth else 0
        per_cell = 4 * problem.states + (1000 + 60 * smooth + 30 * matrix if smooth else 0)
        nanoseconds = cells * per_cell + 8 * len(solver.jump_row)
        return Cost(1e-9 * nanoseconds, 4 * cells * smooth + 16 * matrix + curves)
    if isinstance(solver, RenewalSolver):
        nodes = len(solver.nodes)
        later = [hazard for state in solver.entered for hazard in solver.leaving[state]]
        onward = sum(hazard.target in solver.leaving for hazard in later)
        columns = len(later) * len(problem.times) + onward * (4 if solver.is_even else nodes)
        lookups = nodes * columns
        shared = len(problem.hazards) * (problem.cells(SHARED_CELLS) + nodes)
        shared += sum(len(grid_breaks(hazard, problem.resolution)) for hazard in problem.hazards)
        jumps = sum(len(hazard.breaks) for hazard in problem.hazards)
        tables = shared + nodes * sum(map(solver.table_size, solver.entered))
        entries = 2 * lookups + 6 * lookups // len(later) + 4 * shared + jumps
        return Cost(10e-9 * lookups + 50e-9 * tables, entries)
    if isinstance(solver, SubdistributionSolver):
        curves = 4 * problem.states * len(solver.nodes)
    return Cost(10e-9 * curves, curves)
