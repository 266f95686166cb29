"""How often `short_follow_up` is raised, by how much of the incidence is left unseen."""

import numpy as np

from benchmarks.harness import report, run, timed
from curelib.likelihood.follow_up import MAX_LATE_SHARE, measure_plateau

DATA_SETS = 1000
UNSEEN = (0.0001, 0.001, 0.01, 0.05, 0.1, 0.2, 0.5)  # the share of the non-cured yet to fail


def spells(rng, subjects, shape, unseen):
    """Follow-up ends uniformly in (0.2, 1); 40% are cured; death competes; 30% enter late."""
    event_time = (rng.exponential(size=subjects) / -np.log(unseen)) ** (1 / shape)
    event_time[rng.random(subjects) < 0.4] = np.inf
    end = np.minimum(rng.uniform(0.2, 1, subjects), rng.exponential(2, subjects))
    entry = rng.uniform(0, 0.2, subjects) * (rng.random(subjects) < 0.3)
    exit = np.minimum(event_time, end)
    seen = entry < exit
    return entry[seen], exit[seen], (event_time <= end)[seen]


def warning_rates():
    rng = np.random.default_rng(1)
    print("Per cent of data sets warned of, by the share unseen")
    print(f"{'shape':>6}{'subjects':>10}", *(f"{unseen:>7.2%}" for unseen in UNSEEN))
    for shape in (0.7, 1, 2):
        for subjects in (200, 2000):
            rates = []
            for unseen in UNSEEN:
                cohorts = (spells(rng, subjects, shape, unseen) for _ in range(DATA_SETS))
                shares = np.array([measure_plateau(*cohort).share for cohort in cohorts])
                rates.append(100 * np.mean(shares > MAX_LATE_SHARE))
            print(f"{shape:>6}{subjects:>10}", *(f"{rate:>7.0f}" for rate in rates))


def speed():
    cohort = spells(np.random.default_rng(1), 1_000_000, 1, 0.01)
    report("Plateau of a million subjects", timed(lambda: measure_plateau(*cohort))[0], "s")


if __name__ == "__main__":
    run(warning_rates, speed)
