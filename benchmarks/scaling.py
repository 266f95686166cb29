"""What ten times the subjects costs, for every method: at most 13 times the time, 10 the memory."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import curelib
from benchmarks.harness import isolated, report, run, timed
from tests import cohorts
from tests.estimators.missing_times.cohorts import untimed_cohort
from tests.estimators.monte_carlo.gaps import illness_death_with_gaps
from tests.population import registry

Work = Callable[[], object]


def _fit(make: Callable[[int], Any], size: int, **options: Any) -> Work:
    return partial(curelib.fit, *make(size), **options)


def _illness_death(**changes: Any) -> Callable[[int], Any]:
    return partial(cohorts.illness_death, **changes)


def _panel(size: int) -> Any:
    """No two intervals between visits are alike."""
    moves = ("well->ill", "well->dead", "ill->well", "ill->dead")
    model = {
        "states": ["well", "ill", "dead"],
        "transitions": cohorts.transitions(*moves),
        "data": {"format": "panel"},
        "formula": "x1 + x2",
    }
    truth = {move: {"log_rate": -1.5, "x1": 0.3, "x2": -0.2} for move in moves}
    covariates = cohorts.normal_covariates(size)
    return curelib.simulate(model, truth, covariates, visits=[0, 1, 2, 4], censoring=4), model


def _with_life_table(size: int, **options: Any) -> Work:
    return partial(registry.fit, registry.cohort(count=size), registry.MIXTURE, **options)


def _in_centres(size: int, sampled: bool = True, **changes: Any) -> Any:
    frame, model = cohorts.illness_death(size, baseline="cox")
    frame = frame.assign(w=1 + frame["id"] % 7 / 3, centre=frame["id"] % 100, arm=frame["id"] % 3)
    design = {"weights": "w", "cluster": "centre"} if sampled else {}
    return frame, model | changes | {"data": model["data"] | design}


def _validation(size: int) -> Work:
    result = curelib.fit(*cohorts.illness_death(2000, baseline="cox"), starts=1)
    return partial(result.validate, cohorts.illness_death(size, seed=2)[0], times=[5, 10, 30])


def _bootstrap(size: int) -> Work:
    return partial(curelib.fit(*cohorts.illness_death(size, baseline="cox")).bootstrap, 10)


def _cohort_average(size: int) -> Work:
    result = curelib.fit(*cohorts.illness_death(2000, baseline="cox"), starts=1)
    cohort = cohorts.normal_covariates(size)
    return partial(result.predict, times=[5, 10, 30], intervals=False, cohort=cohort)


def _one_patient(size: int) -> Work:
    result = curelib.fit(*cohorts.illness_death(size, baseline="cox"), starts=1)
    return partial(result.predict, covariates={"x1": 0, "x2": 0}, times=[5, 10, 30])


# Name -> the larger size, and the work for a size. Fits include their standard errors.
CASES: dict[str, tuple[int, Callable[[int], Work]]] = {
    "Cure, Cox": (1_000_000, partial(_fit, _illness_death(baseline="cox"))),
    "Cure, Weibull": (1_000_000, partial(_fit, _illness_death())),
    "Cure, spline": (1_000_000, partial(_fit, _illness_death(baseline="rp3"))),
    "Cure, generalised gamma": (500_000, partial(_fit, _illness_death(baseline="gengamma"))),
    "Cure, six states": (250_000, partial(_fit, cohorts.transplant)),
    "Cox, no cure": (1_000_000, partial(_fit, _illness_death(baseline="cox", cure=None))),
    "Ten bootstrap replicates": (200_000, _bootstrap),
    "Monte Carlo EM, Weibull": (20_000, partial(_fit, illness_death_with_gaps)),
    "Monte Carlo EM, Cox": (
        20_000,
        partial(_fit, partial(illness_death_with_gaps, baseline="cox")),
    ),
    "Missing times": (
        100_000,
        partial(_fit, partial(untimed_cohort, missing=(0.5, 0.5), per_year=365)),
    ),
    "Aalen-Johansen": (1_000_000, partial(_fit, _illness_death(), method="aalen_johansen")),
    "Landmark Aalen-Johansen": (
        1_000_000,
        partial(_fit, _illness_death(), method="landmark_aalen_johansen", landmark=10),
    ),
    "Kaplan-Meier weights": (
        1_000_000,
        partial(_fit, _illness_death(), method="km_weighted", landmark=10),
    ),
    "Fine-Gray": (1_000_000, partial(_fit, cohorts.competing_risks, method="fine_gray")),
    "Pohar Perme": (200_000, partial(_with_life_table, method="pohar_perme")),
    "Cure against a life table": (200_000, _with_life_table),
    "Cure, weights and clusters": (200_000, partial(_fit, _in_centres)),
    "Cure, strata and a changing effect": (
        200_000,
        partial(_fit, partial(_in_centres, sampled=False, strata="arm", time_varying={"x2": [10]})),
    ),
    "Cox, penalised spline": (
        200_000,
        partial(_fit, _illness_death(baseline="cox", cure=None, formula="pspline(x1, 3) + x2")),
    ),
    "Validation": (200_000, _validation),
    "Panel Markov": (100_000, partial(_fit, _panel)),
    "Prediction, one patient": (200_000, _one_patient),
    "Prediction, cohort average": (50_000, _cohort_average),
}


def _seconds(name: str, size: int) -> float:
    prepare = CASES[name][1]
    prepare(300)()  # pays for the imports
    return timed(prepare(size), repeats=3 if size < 500_000 else 1)[0]


def ten_times_the_subjects() -> None:
    """Words on the command line choose the cases whose names hold one of them."""
    for name, (size, _) in CASES.items():
        if sys.argv[1:] and not any(word in name for word in sys.argv[1:]):
            continue
        small, small_peak = isolated(_seconds, name, size // 10)
        large, large_peak = isolated(_seconds, name, size)
        report(f"{name}, {size:,} subjects", large, "s")
        report("  peak memory", large_peak, "GB")
        report("  time over that of a tenth", large / small, "x", at_most=13)
        report("  memory over that of a tenth", large_peak / small_peak, "x", at_most=10)


if __name__ == "__main__":
    run(ten_times_the_subjects)
