"""Validation on a large cohort, in a process of its own."""

import curelib
from benchmarks.harness import isolated, report, run, timed
from tests import cohorts

SUBJECTS, TIMES = 100_000, [5, 10, 30]


def _seconds(baseline, settings):
    """No two of the subjects have the same covariates."""
    result = curelib.fit(*cohorts.illness_death(2000, baseline=baseline), starts=1)
    others = cohorts.illness_death(SUBJECTS, seed=2)[0]
    result.validate(others.head(300), times=TIMES)  # imports are not part of a validation
    seconds, found = timed(lambda: result.validate(others, times=TIMES, **settings), repeats=1)
    return seconds, found.document.risk_error


def a_hundred_thousand_subjects():
    for baseline, settings in (("cox", {}), ("weibull", {}), ("cox", {"landmark": 3})):
        (seconds, error), peak = isolated(_seconds, baseline, settings)
        start = settings.get("landmark", 0)
        report(
            f"Validation of {SUBJECTS:,} subjects, {baseline}, from time {start}",
            seconds,
            "s",
            at_most=20,
        )
        report("  peak memory", peak, "GB", at_most=1)
        report("  largest error in a risk that was checked", error, "", at_most=0.001)


if __name__ == "__main__":
    run(a_hundred_thousand_subjects)
