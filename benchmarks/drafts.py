"""Drafts a model for every data frame of R's survival and KMsurv packages, and scores the drafts.

A draft is right if it passes `check`, has the main documented endpoint, and has no other than
documented ones. An endpoint matches if its time column and its number of events do.
"""

import tempfile
from pathlib import Path
from typing import Any

from benchmarks.harness import SkippedError, run_r
from curelib.analysis.dry_run import check
from curelib.data.draft import propose_model
from curelib.data.read import read_table


def drafted_endpoints(path: Path) -> set[tuple[str, int]] | None:
    """Each endpoint's time column and events in the file; None if the draft fails `check`."""
    sheet = read_table(path)
    model = propose_model(sheet).model
    if (report := check(sheet, model).data_report) is None:
        return None
    data: dict[str, Any] = model["data"]
    times = {state: event["time"] for state, event in data.get("events", {}).items()}
    common = data.get("time") or data.get("exit", "")
    return {(times.get(count.state, common), count.read) for count in report.events}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        documented = run_r("survival_data.R", folder, packages=("survival", "KMsurv", "jsonlite"))
        drafted = {name: drafted_endpoints(Path(folder, f"{name}.rds")) for name in documented}
    expected = {
        name: [(end["time"], end["events"]) for end in ends]
        for name, ends in documented.items()
        if ends
    }
    wrong = [
        name
        for name, ends in expected.items()
        if not {ends[0]} <= (drafted[name] or set()) <= set(ends)
    ]
    for name in wrong:
        print(f"{name}: drafted {drafted[name] or 'nothing valid'}, documented {expected[name]}")
    others = [name for name in documented if name not in expected]
    declined = sum(drafted[name] is None for name in others)
    print(f"Right: {len(expected) - len(wrong)} of {len(expected)} with right-censored times")
    print(f"No draft, rightly: {declined} of the other {len(others)}")


if __name__ == "__main__":
    try:
        main()
    except SkippedError as reason:
        print(f"Skipped: {reason}")
