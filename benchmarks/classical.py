"""Models without cure, beside R's etm and msm."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import curelib
from benchmarks.harness import report, require_agreement, run, run_r, shared, timed
from curelib.analysis import Analysis
from tests import cohorts

TIMES = [30, 100, 365, 1825]
CAV = {
    "states": list("1234"),
    "transitions": cohorts.transitions("1->2", "1->4", "2->1", "2->3", "2->4", "3->2", "3->4"),
    "data": {"format": "panel", "id": "PTNUM", "time": "years"},
    "baseline": "exponential",
}


def aalen_johansen_on_ebmt():
    frame = pd.read_csv(shared("data/ebmt4.csv"))
    model = json.loads(shared("models/ebmt4.json").read_text())
    seconds, _ = timed(lambda: curelib.fit(frame, model, method="aalen_johansen"))
    report("Aalen-Johansen on EBMT, from a frame, default grid", seconds, "s", at_most=0.1)

    analysis = Analysis(frame, model, {"method": "aalen_johansen", "times": TIMES})
    seconds, document = timed(analysis.run)
    report("  from stays, at four times", seconds, "s")
    stays = analysis.cohort.stays
    columns = {"id": stays.subject, "from": stays.state, "entry": stays.entry, "exit": stays.exit}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "stays.csv"
        to = np.where(stays.to < 0, "cens", stays.to.astype(str))
        pd.DataFrame(columns | {"to": to}).to_csv(path, index=False)
        peer = run_r("etm.R", path, *TIMES, packages=("etm",))
    table = curelib.Result(document).tables["transition_probabilities"]
    for column in ("estimate", "se"):
        ours = table[table["from"] == "Tx"][column].to_numpy().reshape(-1, len(TIMES)).T
        require_agreement(f"etm's {column}", np.abs(ours - peer[column]).max(), 1e-8)
    report("  etm, from stays", peer["seconds"], "s")
    report("  etm's time over ours", peer["seconds"] / seconds, "x")


def panel_markov_on_cav():
    path = shared("data/cav.csv")
    frame = pd.read_csv(path)
    seconds, _ = timed(lambda: curelib.fit(frame, CAV | {"baseline": "piecewise", "cuts": [5]}), 3)
    report("Panel Markov on cav, piecewise", seconds, "s")
    seconds, result = timed(lambda: curelib.fit(frame, CAV), 3)
    report("Panel Markov on cav, homogeneous", seconds, "s")
    peer = run_r("msm.R", path, packages=("msm",))
    difference = abs(result.document.log_likelihood - peer["log_likelihood"])
    require_agreement("msm's log-likelihood", difference, 0.01)
    report("  msm", peer["seconds"], "s")
    report("  msm's time over ours", peer["seconds"] / seconds, "x", at_least=1)


if __name__ == "__main__":
    run(aalen_johansen_on_ebmt, panel_markov_on_cav)
