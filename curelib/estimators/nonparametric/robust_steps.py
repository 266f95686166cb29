"""Nelson-Aalen steps under weights or clusters, with the covariance that predictions need."""

from collections.abc import Sequence

import numpy as np

from curelib.base.arrays import Floats, select
from curelib.data.cohort import Cohort, Stays
from curelib.hazards.block import Rows
from curelib.hazards.cluster_scores import (
    ClusteredRows,
    ScoreColumns,
    cluster_scores,
    cluster_shares,
    sum_of_squares,
)
from curelib.hazards.cox import CoxBlock
from curelib.hazards.newton import Penalty
from curelib.result.document import Steps
from curelib.result.parts import bin_of, steps_of
from curelib.spec.graph import Transition

MOST_BINS = 400  # over all the groups and transitions; it bounds the size of the covariance


def robust_steps(
    hazards: Sequence[tuple[Stays, Transition]], cohort: Cohort
) -> tuple[list[Steps], Floats]:
    """The steps of each hazard, which must have events, and the covariance of all their bins."""
    assert cohort.clusters is not None
    most = max(MOST_BINS // max(len(hazards), 1), 1)
    all_steps, parts, width = [], list[ScoreColumns](), 0
    for stays, transition in hazards:
        block, rows = _nelson_aalen(
            select(stays, stays.state == transition.source), transition, cohort
        )
        [times], [events] = block.times, block.effective_events(rows.weights)
        steps = steps_of(times, np.exp(rows.theta), events)
        stride = -(-len(steps.bins) // most)
        steps = steps.model_copy(update={"bins": steps.bins[::-stride][::-1]})
        # A bin's multiplier is the mean, by events, of its jumps' relative changes.
        bins, count = bin_of(steps, times), len(steps.bins)
        changes = np.eye(count)[bins] / np.bincount(bins, rows.information.jumps)
        parts += cluster_scores(block, rows).of_log_jumps(changes, width + np.arange(count))
        all_steps.append(steps)
        width += count
    return all_steps, sum_of_squares(parts, width, cluster_shares(cohort.clusters, cohort.weights))


def _nelson_aalen(
    stays: Stays, transition: Transition, cohort: Cohort
) -> tuple[CoxBlock, ClusteredRows]:
    """The hazard as a Cox model without covariates."""
    assert cohort.clusters is not None
    stays = select(stays, np.argsort(stays.exit))
    pattern, weights = np.zeros(len(stays), np.intp), cohort.weights[stays.subject]
    rows = Rows(stays.entry, stays.exit, stays.to == transition.target, pattern, np.empty((1, 0)))
    block = CoxBlock(rows, np.empty(0), Penalty(np.empty(0)))
    block.case_weights = weights
    theta = block.start(weights)
    clusters = cohort.clusters[stays.subject], int(cohort.clusters.max()) + 1
    return block, ClusteredRows(
        theta, block.information(theta, weights), weights, weights, *clusters
    )
