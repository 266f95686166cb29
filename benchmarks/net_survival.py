"""Net survival and cure against a life table: on colrec beside R's relsurv, and on a million."""

import numpy as np
import pandas as pd

import curelib
from benchmarks.harness import isolated, report, require_agreement, run, run_r, shared, timed
from tests.population import registry
from tests.population.test_reference import COLREC, FORMULA

TIMES = [1, 5, 10]


def _on_colrec(model, **options):
    """Seconds from two data frames, and the result."""
    data, table = (pd.read_csv(shared(f"data/{name}.csv")) for name in ("colrec", "slopop"))
    return timed(lambda: curelib.fit(data, model, life_table=table, **options))


def _mixture(formula):
    cure = {"non_cure_states": ["Dead"], "formula": formula}
    return COLREC | {"baseline": "weibull", "formula": formula, "cure": cure}


def pohar_perme_on_colrec():
    seconds, result = _on_colrec(COLREC, method="pohar_perme", times=TIMES)
    report("Pohar Perme on colrec", seconds, "s")
    peer = run_r("relsurv.R", *TIMES, packages=("relsurv",))
    difference = np.abs(result.tables["net_survival"]["estimate"] - peer["estimate"]).max()
    require_agreement("relsurv's net survival", difference, 0.001)  # it works in whole days
    report("  relsurv", peer["seconds"], "s")
    report("  relsurv's time over ours", peer["seconds"] / seconds, "x", at_least=20)


def cure_on_colrec():
    seconds, result = _on_colrec(_mixture(FORMULA))
    name = f"Weibull cure on colrec, {result.document.parameters} parameters"
    report(name, seconds, "s", at_most=0.5)


def _million_patients(method):
    """Seconds. The cure model has 13 parameters, and no two patients are alike."""
    patients = registry.patients(1_000_000).assign(stage=np.arange(1_000_000) % 4)
    model = _mixture("sex + age + C(stage)") | {"data": registry.TWO_STATES["data"]}
    truth = {
        "cure": {"Intercept": 1.5, "age": -0.02, "C(stage)[2]": -1.0, "C(stage)[3]": -2.0},
        "Alive->Dead": {"log_rate": -2.0, "log_shape": -0.2, "age": 0.02, "C(stage)[3]": 1.0},
    }
    table = registry.life_table()
    data = curelib.simulate(model, truth, patients, censoring=(8, 14), life_table=table)
    del patients
    registry.fit(data[:500], model, method=method)  # imports are not part of a fit
    seconds, result = timed(lambda: registry.fit(data, model, method=method), 1)
    if not result.document.converged:
        raise SystemExit("The fit to a million patients did not converge.")
    return seconds


def a_million_patients():
    for name, method in (("Pohar Perme", "pohar_perme"), ("Weibull cure", "likelihood")):
        seconds, peak = isolated(_million_patients, method)
        report(f"{name}, a million patients", seconds, "s", at_most=20)
        report("  peak memory", peak, "GB", at_most=2)


if __name__ == "__main__":
    run(pohar_perme_on_colrec, cure_on_colrec, a_million_patients)
