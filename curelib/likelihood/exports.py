"""Patient-level output of a fit: cure probabilities, and the extended long table."""

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats, Ints
from curelib.hazards.risk_sets import RiskSets
from curelib.likelihood.observations import Statuses
from curelib.likelihood.probabilities import posterior_cure, prior_cure
from curelib.likelihood.solution import Solution
from curelib.likelihood.terms import Member


def subject_table(solution: Solution) -> pd.DataFrame:
    ids, statuses = solution.layout.observations.cohort.ids, solution.likelihood.statuses
    return cure_table(ids, prior_cure(solution), posterior_cure(solution), statuses)


def cure_table(
    ids: np.ndarray, prior: Floats, posterior: Floats, statuses: Statuses
) -> pd.DataFrame:
    known = np.where(statuses.may_be_cured, "cured", "not cured")
    return pd.DataFrame(
        {
            "id": ids,
            "prior_cure_probability": prior,
            "posterior_cure_probability": posterior,
            "cure_status": pd.Categorical(np.where(statuses.latent, "unknown", known)),
        }
    )


def extended_long_table(solution: Solution) -> pd.DataFrame:
    """A row for each stay, transition and possible cure status (Jiang et al., Table 3)."""
    layout = solution.layout
    cohort, graph = layout.observations.cohort, layout.observations.graph
    table = pd.concat([_member_rows(solution, member) for member in layout.terms.members])
    table = table.sort_values(["stay", "transition", "cured"], ignore_index=True)
    subject = cohort.stays.subject[table.pop("stay")]
    number = table["transition"].to_numpy()
    names = [move.name for move in graph.transitions]
    table["transition"] = pd.Categorical.from_codes(number, pd.Index(names))
    for place, (column, end) in enumerate([("from", "source"), ("to", "target")]):
        states = np.array([getattr(move, end) for move in graph.transitions])[number]
        named = pd.Categorical.from_codes(states, pd.Index(graph.states))
        table.insert(place, column, pd.Series(named))
    table.insert(0, "id", cohort.ids[subject])
    if not layout.model.cure:
        return table.drop(columns="cured").assign(weight=1.0)
    posterior = posterior_cure(solution)[subject]
    return table.assign(
        prior_cure_probability=prior_cure(solution)[subject],
        weight=np.where(table["cured"], posterior, 1 - posterior),
    )


def _member_rows(solution: Solution, member: Member) -> pd.DataFrame:
    spells = solution.layout.observations.spells(member.transition)
    rows = np.flatnonzero(solution.likelihood.statuses.allows(member.cured)[spells.subject])
    event = spells.to[rows] == member.transition.target
    cumulative, hazard = _hazards(solution, member, rows)
    return pd.DataFrame(
        {
            "stay": spells.stay[rows],
            "transition": member.transition.number,
            "cured": int(member.cured),
            "entry": spells.entry[rows],
            "exit": spells.exit[rows],
            "status": event.astype(int),
            "cumulative_hazard": cumulative,
            "hazard": hazard,
            "likelihood": np.where(event, hazard, 1.0) * np.exp(-cumulative),
        }
    )


def _hazards(solution: Solution, member: Member, rows: Ints) -> tuple[Floats, Floats]:
    """The rows' cumulative hazards over (entry, exit], and their hazards (or jumps) at exit."""
    layout, move = solution.layout, member.transition
    group = next((group for group in layout.groups if member in group.members), None)
    if group is None:
        return np.zeros(len(rows)), np.zeros(len(rows))
    spells, design = layout.observations.spells(move), layout.observations.patterns(move)
    entry, exit = spells.entry[rows], spells.exit[rows]
    values = np.nan_to_num(solution.values)
    by_pattern = design.matrix @ values[list(member.columns)] + values[list(member.shifts)].sum()
    predictor = by_pattern[design.index[rows]]
    if family := layout.forms[move.name].family:
        own = values[list(member.baseline_parameters)]
        at_exit, at_entry = (family.cumulative_hazard(own, end, predictor) for end in (exit, entry))
        return at_exit - at_entry, np.exp(family.log_hazard(own, exit, predictor))
    used = np.isin(group.columns.parameters, member.columns)
    risk = np.exp(predictor - values[group.columns.parameters[used]] @ group.columns.centre[used])
    times, jumps, _ = solution.baselines[member.baseline]
    sets = RiskSets.at(times, entry, exit)
    at_exit = np.where(times[sets.last - 1] == exit, jumps[sets.last - 1], 0.0)
    return risk * sets.accumulate(jumps), risk * at_exit
