"""Whether a cure fraction can be trusted: its interval, the evidence for cure, and follow-up."""

from curelib.base.progress import Progress, ProgressCallback
from curelib.estimators.base import Estimator
from curelib.inference.cure.evidence import evidence_of_cure
from curelib.inference.cure.follow_up import follow_up_notices
from curelib.inference.cure.intervals import with_intervals
from curelib.inference.cure.rounding import rounding_notices
from curelib.result.document import ResultDocument


def assess_cure(
    estimator: Estimator, document: ResultDocument, progress: ProgressCallback
) -> ResultDocument:
    """A cure fit with its final intervals, and the tables and warnings on which to judge it."""
    document = with_intervals(estimator, document, progress)
    stage = Progress("testing for cure")
    evidence, doubts = evidence_of_cure(estimator, lambda: progress(stage))
    warnings = [
        *document.warnings,
        *doubts,
        *follow_up_notices(estimator.cohort, document),
        *rounding_notices(estimator, document, lambda: progress(stage)),
    ]
    return document.model_copy(
        update={"tables": [*document.tables, evidence], "warnings": warnings}
    )
