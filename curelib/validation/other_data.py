"""Reads the data on which a result is validated, which need not be sampled as its own were."""

from dataclasses import replace

from curelib.base.limits import Limits
from curelib.data.as_used import load_as_used
from curelib.data.cohort import Cohort
from curelib.data.read import Source, read_table
from curelib.data.sheet import Sheet
from curelib.result.document import ResultDocument
from curelib.spec.notices import Notice


def load_other_data(data: Source, document: ResultDocument, limits: Limits) -> Cohort:
    """The cohort, without the model's weights or clusters if these data have none."""
    model = document.model
    sheet = read_table(data, model.data, limits=limits)
    dropped: dict[str, None] = {}
    findings = []
    if (name := model.data.weights) and not sheet.positions(name):
        dropped["weights"] = None
        findings.append(f"have no column {name!r} of weights, so subjects count equally")
    if (name := model.data.cluster) and not _has_clusters(sheet, name):
        dropped["cluster"] = None
        findings.append(
            f"are not divided into clusters by {name!r}, so the errors take subjects as independent"
        )
    model = model.model_copy(update={"data": model.data.model_copy(update=dropped)})
    cohort = load_as_used(sheet, model, document.provenance.options, limits, to_fit=False)
    if not findings:
        return cohort
    notice = Notice(code="sampling_not_used", message=f"These data {', and '.join(findings)}.")
    return replace(cohort, warnings=(*cohort.warnings, notice))


def _has_clusters(sheet: Sheet, name: str) -> bool:
    return any(sheet.frame.iloc[:, column].nunique() > 1 for column in sheet.positions(name))
