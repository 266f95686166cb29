"""Results by subject, from a fit to weighted copies of the subjects."""

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats
from curelib.estimators.monte_carlo.problem import StackedData
from curelib.likelihood import exports
from curelib.likelihood.probabilities import histogram, posterior_cure, prior_cure
from curelib.likelihood.solution import Solution
from curelib.result.document import Cure, Estimate


def cure_probabilities(stack: StackedData, solution: Solution) -> tuple[Floats, Floats]:
    """Each subject's prior and posterior probability of cure, averaged over their copies."""
    subject, weight = stack.copies.subject, stack.copies.weight
    total = np.bincount(subject, weight)
    prior, posterior = (
        np.bincount(subject, weight * by_copy) / total
        for by_copy in (prior_cure(solution), posterior_cure(solution))
    )
    return prior, posterior


def cure_summary(stack: StackedData, solution: Solution, by_copy: Cure) -> Cure:
    prior, posterior = cure_probabilities(stack, solution)
    statuses = stack.problem.statuses
    return by_copy.model_copy(
        update={
            "fraction": Estimate(estimate=float(prior.mean())),
            "known_cured": int((~statuses.may_be_uncured).sum()),
            "known_not_cured": int((~statuses.may_be_cured).sum()),
            "prior_histogram": histogram(prior),
            "posterior_histogram": histogram(posterior),
        }
    )


def extended_long_table(stack: StackedData, solution: Solution) -> pd.DataFrame:
    """The rows of every copy, numbered within its subject; weights include the copy's own."""
    table, copies = exports.extended_long_table(solution), stack.copies
    copy = table["id"].to_numpy()
    number = pd.Series(copies.subject).groupby(copies.subject).cumcount().to_numpy() + 1
    table.insert(1, "imputation", number[copy])
    subject = copies.subject[copy]
    table["id"] = stack.problem.missing_data.cohort.ids[subject]
    table["weight"] *= copies.weight[copy]
    return table.iloc[np.argsort(subject, kind="stable")].reset_index(drop=True)
