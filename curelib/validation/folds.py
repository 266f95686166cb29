"""The division of a cohort into folds."""

import numpy as np

from curelib.base.arrays import Ints, ends
from curelib.base.errors import field_error
from curelib.base.seeds import stream
from curelib.data.cohort import Cohort


def assign_folds(cohort: Cohort, count: int, seed: int) -> Ints:
    """Each subject's fold.

    Subjects are ordered by how and when their follow-up ended, and each run of `count` is dealt out
    at random. Folds then have like outcomes. Otherwise a fold with many events would be predicted
    by a fit with few, which biases the pooled AUC downwards. Clusters are dealt out whole,
    in order of size.
    """
    rng, last = stream(seed, "folds"), ends(cohort.stays.subject)
    if cohort.clusters is not None and len(sizes := np.bincount(cohort.clusters)) < cohort.size:
        if len(sizes) < count:
            text = f"a cluster stays in one fold, and there are only {len(sizes)}; use fewer folds."
            raise field_error("folds", text)
        return _dealt(np.lexsort((rng.random(len(sizes)), -sizes)), count, rng)[cohort.clusters]
    if cohort.size < count:
        raise field_error("folds", f"there are only {cohort.size} subjects; use fewer folds.")
    keys = (cohort.stays.exit[last], cohort.stays.state[last], cohort.stays.to[last])
    return _dealt(np.lexsort((rng.random(cohort.size), *keys)), count, rng)


def _dealt(order: Ints, count: int, rng: np.random.Generator) -> Ints:
    rounds = np.tile(np.arange(count), (-(-len(order) // count), 1))
    folds = np.empty_like(order)
    folds[order] = rng.permuted(rounds, axis=1).ravel()[: len(order)]
    return folds
