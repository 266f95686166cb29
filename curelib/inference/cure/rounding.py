"""Whether the cure fraction depends on times having been rounded, as to whole months.

Whoever dies at a tied time counts as having outlasted all of that time's relapses, which makes the
dead look cured. So the model is fitted with the ties and with them spread, from one start, and the
two fractions are compared. See "Rounded times" in docs/methods/cure.md.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from curelib.base.seeds import stream
from curelib.data.cohort import CENSORED, Cohort
from curelib.data.rounding import chance_of_a_tie, spread_ties
from curelib.data.subset import subcohort
from curelib.estimators.base import Estimator
from curelib.likelihood.em import maximise
from curelib.likelihood.observations import Observations
from curelib.likelihood.probabilities import cure_fraction
from curelib.likelihood.solution import Solution, build_likelihood
from curelib.likelihood.starts import first_start
from curelib.likelihood.structure import ModelStructure
from curelib.result.document import ResultDocument
from curelib.result.parts import families_of
from curelib.spec.notices import Notice
from curelib.spec.options import Options

FEW_TIES = 0.001  # with a smaller chance that two events tie, no fits are made
SAMPLE = 8000  # a larger cohort is judged on a sample, as the bias does not depend on its size
NOTICEABLE, SERIOUS = 0.01, 0.02  # shifts of the cure fraction
FIT_OPTIONS = Options(tolerance=1e-4, max_iterations=200)


def rounding_notices(
    estimator: Estimator, document: ResultDocument, heartbeat: Callable[[], None]
) -> Iterator[Notice]:
    """Warn if spreading the ties moves the fraction over halfway to a limit of its interval."""
    assert document.cure
    fraction, stays = document.cure.fraction, estimator.cohort.stays
    falls_ill = (stays.to != CENSORED) & np.isin(stays.to, [*estimator.graph.non_cure_states])
    if fraction.estimate is None or chance_of_a_tie(stays.exit[falls_ill]) < FEW_TIES:
        return
    cohort = _complete_sample(estimator)
    if not np.isin(cohort.stays.to, [*estimator.graph.non_cure_states]).any():
        return
    tied, spread = (
        _fraction(each, estimator, document, heartbeat) for each in (cohort, spread_ties(cohort))
    )
    shift = spread - tied
    limit = fraction.upper if shift > 0 else fraction.lower
    if abs(shift) > max(NOTICEABLE, abs((limit or fraction.estimate) - fraction.estimate) / 2):
        yield Notice(
            code="rounded_times",
            severity="serious" if abs(shift) > SERIOUS else "caution",
            message="Many events share one time, which biases the cure fraction. With the ties "
            f"broken at random, it {'rises' if shift > 0 else 'falls'} by about "
            f"{100 * abs(shift):.0f} percentage points. Give the times more finely, or set "
            "`data.spread_ties` to true.",
        )


def _complete_sample(estimator: Estimator) -> Cohort:
    """Up to about `SAMPLE` subjects, with nothing to impute."""
    cohort = replace(estimator.cohort, unseen=None)
    chosen = stream(estimator.options.seed, "rounding").random(cohort.size) < SAMPLE / cohort.size
    incomplete = cohort.covariates.isna().any(axis=1).to_numpy()
    chosen[cohort.stays.subject[incomplete[cohort.stays.record]]] = False
    return subcohort(cohort, chosen)


def _fraction(
    cohort: Cohort, estimator: Estimator, document: ResultDocument, heartbeat: Callable[[], None]
) -> float:
    observations = Observations(cohort, estimator.model, document.designs)
    structure = ModelStructure(observations, families_of(document))
    likelihood = build_likelihood(structure, cohort.weights, fuse=True)
    start = first_start(structure, likelihood, None)
    end = maximise(likelihood, start, FIT_OPTIONS, lambda *_: heartbeat()).point
    return cure_fraction(Solution(structure, likelihood, end), None).estimate or 0.0
