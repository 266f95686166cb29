"""Patient-level output of a fit: cure probabilities, and the extended long table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats
from curelib.hazards.fitted import StepBaseline
from curelib.likelihood.fitted_hazards import hazard_of_spells
from curelib.likelihood.observations import CureStatuses
from curelib.likelihood.probabilities import posterior_cure, prior_cure
from curelib.likelihood.rows import SpellRows, observed_rows
from curelib.likelihood.solution import Solution
from curelib.likelihood.terms import HazardSpec


def subject_table(solution: Solution) -> pd.DataFrame:
    ids, statuses = solution.structure.observations.cohort.ids, solution.likelihood.statuses
    return cure_table(ids, prior_cure(solution), posterior_cure(solution), statuses)


def cure_table(
    ids: np.ndarray, prior: Floats, posterior: Floats, statuses: CureStatuses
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
    """A row for each stay, transition and possible cure status (Jiang et al., Table 3).

    A row is split wherever an effect changes.
    """
    structure = solution.structure
    cohort, graph = structure.observations.cohort, structure.observations.graph
    specs = structure.terms.specs
    table = pd.concat(
        [_hazard_rows(solution, spec) for spec in specs]
        + [
            _hazard_rows(solution, replace(spec, cured=True), has_excess=False)
            for spec in specs
            if spec.transition in graph.population_only_when_cured
        ]
    )
    table = table.sort_values(["stay", "transition", "cured", "entry"], ignore_index=True)
    subject = cohort.stays.subject[table.pop("stay")]
    number = table["transition"].to_numpy()
    names = [transition.name for transition in graph.transitions]
    table["transition"] = pd.Categorical.from_codes(number, pd.Index(names))
    for place, (column, end) in enumerate([("from", "source"), ("to", "target")]):
        states = np.array([getattr(transition, end) for transition in graph.transitions])[number]
        named = pd.Categorical.from_codes(states, pd.Index(graph.states))
        table.insert(place, column, pd.Series(named))
    table.insert(0, "id", cohort.ids[subject])
    if not any(transition.strata for transition in graph.transitions):
        del table["stratum"]
    if not structure.model.cure:
        table = table.drop(columns="cured").assign(weight=1.0)
    else:
        posterior = posterior_cure(solution)[subject]
        table = table.assign(
            prior_cure_probability=prior_cure(solution)[subject],
            weight=np.where(table["cured"], posterior, 1 - posterior),
        )
    if cohort.case_weights is None:
        return table
    given = cohort.mean_weight * cohort.weights[subject]
    return table.assign(weight=table["weight"] * given, case_weight=given)


def _hazard_rows(solution: Solution, spec: HazardSpec, has_excess: bool = True) -> pd.DataFrame:
    observations = solution.structure.observations
    rows = observed_rows(spec, observations, solution.likelihood.statuses.allows(spec.cured))
    stay, (start, end) = observations.spells(spec.transition).stay[rows.spell], spec.period.edges
    cumulative, hazard = _hazards(solution, spec, rows) if has_excess else np.zeros((2, len(stay)))
    population = {}
    if rates := observations.population:
        added = rates.over(spec.transition, stay, rows.entry, rows.exit)
        population = {"population_cumulative_hazard": added[0], "population_hazard": added[1]}
        cumulative, hazard = cumulative + added[0], hazard + added[1]
    return pd.DataFrame(
        {
            "stay": stay,
            "transition": spec.transition.number,
            "stratum": spec.stratum,
            "cured": int(spec.cured),
            "entry": np.where(rows.entry == start, spec.period.start, rows.entry),
            "exit": np.where(rows.exit == end, spec.period.end, rows.exit),
            "status": rows.event.astype(int),
            "cumulative_hazard": cumulative,
            "hazard": hazard,
            **population,
            "likelihood": np.where(rows.event, hazard, 1.0) * np.exp(-cumulative),
        }
    )


def _hazards(solution: Solution, spec: HazardSpec, rows: SpellRows) -> tuple[Floats, Floats]:
    """The rows' cumulative hazards over (entry, exit], and their hazards (or jumps) at exit."""
    structure, cox = solution.structure, solution.baselines.get(spec.baseline)
    baselines = {spec.baseline: StepBaseline(*cox[:2])} if cox else {}
    hazard = hazard_of_spells(
        structure, spec, solution.values, baselines, structure.observations, rows.spell
    )
    if hazard is None:
        return np.zeros(len(rows.spell)), np.zeros(len(rows.spell))
    at_exit = np.exp(hazard.log_hazard(rows.exit))
    if cox:  # a step hazard is zero between its jumps
        at_cut = rows.exit == spec.period.edges[1]
        at_exit[~np.isin(np.where(at_cut, spec.period.end, rows.exit), cox[0])] = 0.0
    return hazard.between(rows.entry, rows.exit), at_exit
