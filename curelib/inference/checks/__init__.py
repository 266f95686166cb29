"""Checks of what a fit assumes. Each gives one table; without rows, its note says why."""

from curelib.base.progress import ProgressCallback, ignore_progress
from curelib.data.cohort import Cohort
from curelib.inference.checks.homogeneity import homogeneity
from curelib.inference.checks.markov import markov
from curelib.inference.checks.proportional_hazards import proportional_hazards
from curelib.inference.checks.refit import COLUMNS, CheckedFit, NotApplicableError
from curelib.inference.prevalence import prevalence
from curelib.result.document import ResultDocument, Table
from curelib.spec.model import ModelSpec
from curelib.spec.options import Check

_TESTS = {
    "markov": ("Test of the Markov assumption", markov),
    "homogeneity": ("Test of time homogeneity", homogeneity),
    "proportional_hazards": ("Test of proportional hazards", proportional_hazards),
}


def run_check(
    name: Check,
    cohort: Cohort,
    model: ModelSpec,
    document: ResultDocument,
    progress: ProgressCallback = ignore_progress,
) -> list[Table]:
    """Run one check. If it cannot be done, the table's note says why, and the fit is kept."""
    if name == "prevalence":
        return [prevalence(cohort, document)]
    title, test = _TESTS[name]
    try:
        rows, note = test(CheckedFit(cohort, model, document, progress))
    except NotApplicableError as reason:
        rows, note = [], f"Not done. {reason}"
    return [Table(name=f"{name}_test", title=title, columns=COLUMNS, rows=rows, note=note)]
