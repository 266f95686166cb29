"""Small cure fits with standard errors, and the simulator."""

from functools import partial

import curelib
from benchmarks.harness import report, run, timed
from tests.cohorts import illness_death, transplant


def small_cure_fits():
    for baseline in ("weibull", "cox", "rp3", "gengamma", "aic"):
        frame, model = illness_death(2000, baseline=baseline)
        seconds, _ = timed(partial(curelib.fit, frame, model), repeats=3)
        target = 0.3 if baseline in ("weibull", "cox") else None
        report(f"Illness-death cure, {baseline}, 2,000 subjects", seconds, "s", at_most=target)


def simulator():
    for name, cohort in (("3 transitions", illness_death), ("13 transitions", transplant)):
        report(f"Simulate a million subjects, {name}", timed(partial(cohort, 10**6), 1)[0], "s")


if __name__ == "__main__":
    run(small_cure_fits, simulator)
