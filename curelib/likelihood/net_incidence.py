"""The incidence of non-cure states net of the population's deaths, for checks of follow-up.

Where death is itself a non-cure state, all-cause survival has no plateau, and cure shows only as a
plateau in net survival. The curve here is Ederer II's, which is steadier late in follow-up than
Pohar Perme's.
"""

import numpy as np

from curelib.base.arrays import Floats
from curelib.data.cohort import Cohort, Stays
from curelib.data.population.expected import ExpectedMortality
from curelib.spec.model import ModelSpec

STEPS = 64  # of the midpoint rule
SAMPLE = 2000  # of those at risk, whose mean hazard stands for everyone's


def background_of(cohort: Cohort, model: ModelSpec) -> ExpectedMortality | None:
    """The subjects' population hazard, if it leads into a non-cure state."""
    if any(transition.population for transition in model.graph.non_cure_entries):
        return ExpectedMortality.of_cohort(cohort, model)
    return None


def expected_deaths(
    background: ExpectedMortality, stays: Stays, after: float, weights: Floats
) -> float:
    """The deaths that the life table expects in these stays, weighted by subject, after a time."""
    late = np.flatnonzero(stays.exit > after)
    entry = np.maximum(stays.entry[late], after)
    by_stay = background.take(stays.subject[late]).between(entry, stays.exit[late])
    return float((weights[stays.subject[late]] * by_stay).sum())


def mean_cumulative_hazard(
    background: ExpectedMortality, stays: Stays, end: float, weights: Floats
) -> float:
    """The integral up to `end` of the mean population hazard of those at risk."""
    times: Floats = (np.arange(STEPS) + 0.5) * (end / STEPS)
    subjects = []
    for time in times:
        at_risk = np.flatnonzero((stays.entry < time) & (time <= stays.exit))
        subjects.append(stays.subject[at_risk[:: 1 + len(at_risk) // SAMPLE]])
    counts = [len(each) for each in subjects]
    everyone, totals = np.concatenate(subjects), [weights[each].sum() for each in subjects]
    hazards = background.take(everyone).hazard(np.repeat(times, counts))
    return float(np.sum(weights[everyone] * hazards / np.repeat(totals, counts)) * end / STEPS)
