"""The table `strata`: how much each stratum's baseline has to go on."""

import numpy as np
import pandas as pd

from curelib.data.cohort import Cohort
from curelib.result.document import Cell, Table
from curelib.spec.codes import spell
from curelib.spec.graph import Graph


def strata_tables(cohort: Cohort, graph: Graph) -> list[Table]:
    """The table, in a list that is empty if no baseline is stratified."""
    rows: list[list[Cell]] = []
    for transition in (each for each in graph.transitions if each.strata):
        stays, inside = cohort.stays, cohort.stays.state == transition.source
        codes, levels = pd.factorize(cohort.covariates[str(transition.strata)], sort=True)
        level, count = codes[stays.record[inside]], len(levels)
        at_risk = np.bincount(level, minlength=count)
        events = np.bincount(level[stays.to[inside] == transition.target], minlength=count)
        last = np.zeros(count)
        np.maximum.at(last, level, stays.exit[inside])
        numbers = zip(levels, at_risk.tolist(), events.tolist(), last.tolist(), strict=True)
        rows += [[transition.name, transition.strata, spell(name), *own] for name, *own in numbers]
    table = Table(
        name="strata",
        title="Strata",
        columns=["transition", "column", "stratum", "at_risk", "events", "follow_up"],
        rows=rows,
        note="Each row has a baseline of its own. Those at risk are stays, and follow-up is the "
        "last time since the origin at which one was at risk.",
    )
    return [table] if rows else []
