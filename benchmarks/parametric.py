"""Parametric cure fits with standard errors, and the simulator."""

from functools import partial

import curelib
from benchmarks.harness import isolated, report, run, timed
from tests.cohorts import illness_death, transplant


def small_cure_fits():
    for baseline in ("weibull", "rp3", "gengamma", "aic"):
        frame, model = illness_death(2000, baseline=baseline)
        seconds, _ = timed(partial(curelib.fit, frame, model), repeats=3)
        target = 0.3 if baseline == "weibull" else None
        report(f"Illness-death cure, {baseline}, 2,000 subjects", seconds, "s", at_most=target)


def _large_fit(subjects, baseline):
    frame, model = illness_death(subjects, baseline=baseline)
    return timed(partial(curelib.fit, frame, model), repeats=1)[0]


def large_cure_fits():
    for baseline in ("weibull", "rp3", "gengamma"):
        (small, small_peak), (large, peak) = (
            isolated(_large_fit, subjects, baseline) for subjects in (100_000, 1_000_000)
        )
        report(f"Illness-death cure, {baseline}, a million subjects", large, "s")
        report("  memory", peak, "GB")
        report("  time, over that for 100,000", large / small, "x", at_most=13)
        report("  memory, over that for 100,000", peak / small_peak, "x", at_most=10)


def simulator():
    for name, cohort in (("3 transitions", illness_death), ("13 transitions", transplant)):
        report(f"Simulate a million subjects, {name}", timed(partial(cohort, 10**6), 1)[0], "s")


if __name__ == "__main__":
    run(small_cure_fits, large_cure_fits, simulator)
