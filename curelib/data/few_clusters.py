"""Warns of estimates that rest on a few of the clusters, however many the cohort has.

At a maximum the scores sum to zero. If only a few clusters have a score for some parameter, each of
those is then nearly zero, and so is the sandwich variance. With weights alone, each subject is a
cluster.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from curelib.base.arrays import Floats, Ints, select, sums_by
from curelib.base.listing import listing, plain_listing
from curelib.data.cohort import Stays
from curelib.data.covariates import formulas_of
from curelib.data.fields import Fields
from curelib.data.sampling import effective_size
from curelib.spec.formula import variables
from curelib.spec.graph import Graph, Transition
from curelib.spec.model import ModelSpec
from curelib.spec.strata import strata_columns

TOO_FEW = 4.5  # an effective number of clusters that rounds to under five


@dataclass(frozen=True)
class ClusteredSubjects:
    """Each subject's weight and cluster."""

    weights: Floats
    clusters: Ints

    def any_confined(self, subject: Ints, group: Ints | None = None) -> bool:
        """Whether the rows, or those of some group, lie in few clusters, counted by weight."""
        if not len(subject):
            return False
        weights, clusters = self.weights[subject], self.clusters[subject]
        if group is None:
            return effective_size(sums_by(clusters, weights, 0)) < TOO_FEW
        sizes = sparse.csr_array((weights, (group, clusters)))
        return bool((sizes.sum(axis=1) ** 2 < TOO_FEW * sizes.power(2).sum(axis=1)).any())


def warn_of_confined_estimates(
    fields: Fields,
    model: ModelSpec,
    stays: Stays,
    covariates: pd.DataFrame,
    sample: ClusteredSubjects,
) -> None:
    if any(each.code == "few_clusters" and each.severity == "serious" for each in fields.warnings):
        return
    unit = "clusters" if fields.spec.cluster else "subjects"
    few = f"fewer than 5 {unit}, counted by their {'weights' if fields.spec.weights else 'sizes'}"
    if levels := list(_confined_levels(model, stays, covariates, sample)):
        fields.warn(
            "few_clusters",
            f"A level of {plain_listing(levels)} occurs in {few}. Its effect cannot be told from "
            f"that of those {unit}, so its robust standard error is far too small. Merge levels, "
            "or leave the column out.",
            "serious",
        )
    if transitions := list(_confined_events(model.graph, stays, sample)):
        fields.warn(
            "few_clusters",
            f"The events of {plain_listing(transitions)} occur in {few}, so the robust standard "
            'errors there may be far too small. Give it the baseline "cox" and the formula "".',
            "serious",
        )
    if stratified := list(_confined_strata(model.graph, stays, covariates, sample)):
        columns = listing(dict.fromkeys(each.strata for each in stratified))
        fields.warn(
            "strata_in_few_clusters",
            f"A stratum of {columns} has {few}. The errors of hazard ratios hold, but not those of "
            "that stratum's baseline or of predictions for it. For those, merge strata"
            + (", or remove `data.cluster`." if fields.spec.cluster else "."),
            "caution" if all(each.baseline == "cox" for each in stratified) else "serious",
        )


def _confined_levels(
    model: ModelSpec, stays: Stays, covariates: pd.DataFrame, sample: ClusteredSubjects
) -> Iterator[str]:
    """Columns with a confined level: in the cohort, or in a state where they have an effect."""
    graph = model.graph
    with_effects = {name for _, formula in formulas_of(model) for name in variables(formula)}
    only_strata = strata_columns(model).keys() - with_effects
    for name, column in covariates.items():
        if name in only_strata or (levels := _levels(column)) is None:
            continue
        if sample.any_confined(stays.subject, levels[stays.record]):
            yield repr(name)
            continue
        sources = {each.source for each in graph.transitions if name in variables(each.formula)}
        for state in sorted(sources):
            own = select(stays, stays.state == state)
            if len(own) < len(stays) and sample.any_confined(own.subject, levels[own.record]):
                yield f"{name!r} in the state {graph.states[state]}"


def _confined_events(graph: Graph, stays: Stays, sample: ClusteredSubjects) -> Iterator[str]:
    """The transitions that have parameters, and whose events lie in few clusters."""
    for transition in graph.transitions:
        if variables(transition.formula) or transition.baseline != "cox":
            own = (stays.state == transition.source) & (stays.to == transition.target)
            if sample.any_confined(stays.subject.compress(own)):
                yield transition.name


def _confined_strata(
    graph: Graph, stays: Stays, covariates: pd.DataFrame, sample: ClusteredSubjects
) -> Iterator[Transition]:
    """The transitions with a stratum whose subjects at risk lie in few clusters."""
    for transition in graph.transitions:
        if transition.strata:
            own = select(stays, stays.state == transition.source)
            strata = pd.factorize(covariates[transition.strata], use_na_sentinel=False)[0]
            if sample.any_confined(own.subject, strata[own.record]):
                yield transition


def _levels(column: pd.Series) -> Ints | None:
    """A number for each level of a factor, or for each value of a number that has only two."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return np.asarray(column.cat.codes, np.intp) + 1  # a missing value has the code -1
    values = column.to_numpy()
    low, high = values == values.min(), values == values.max()
    return np.asarray(high, np.intp) if (low | high).all() else None
