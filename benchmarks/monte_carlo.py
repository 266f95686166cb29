"""Monte Carlo EM: its speed, and how much the seed matters."""

import json
from functools import partial

import numpy as np

import curelib
from benchmarks.harness import report, run, shared, timed

VIEWS = ("missing_covariate", "unequal_follow_up")
SEEDS = 20


def model():
    return json.loads(shared("models/illness_death.json").read_text())


def speed():
    for view in VIEWS:
        for baseline in ("weibull", "cox"):
            data = shared(f"data/illness_death_{view}.csv")
            seconds = timed(partial(curelib.fit, data, model() | {"baseline": baseline}), 3)[0]
            report(f"{view}, {baseline}, n = 2000, with errors", seconds, "s", at_most=10)


def agreement_over_seeds():
    fits = json.loads(shared("reference/cure_illness_death.json").read_text())["fits"]
    for view in VIEWS:
        name = f"illness_death_{view}.csv"
        exact = next(fit["coefficients"] for fit in fits if fit["data"] == name)
        keys = [(each["part"], each["term"]) for each in exact]
        estimate, se = np.array([[each["estimate"], each["se"]] for each in exact]).T
        results = [curelib.fit(shared(f"data/{name}"), model(), seed=k) for k in range(SEEDS)]
        tables = [each.coefficients.set_index(["part", "term"]).loc[keys] for each in results]
        gaps = np.array([(table["estimate"] - estimate) / se for table in tables])
        ratios = np.array([table["se"] / se for table in tables])
        reported = [each.tables["monte_carlo_error"]["error"] / se for each in results]
        honesty = np.sqrt(np.mean(gaps**2) / np.mean(np.square(reported)))
        report(f"{view}: worst estimate of {SEEDS} seeds", np.abs(gaps).max(), "se", at_most=0.25)
        report("  worst standard error", 100 * np.abs(ratios - 1).max(), "%", at_most=20)
        report("  actual over reported Monte Carlo error", honesty, "")


if __name__ == "__main__":
    run(speed, agreement_over_seeds)
