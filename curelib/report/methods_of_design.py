"""The sentences of a methods paragraph on weights, clusters, strata and flexible effects."""

from collections.abc import Iterator

from curelib.base.listing import counted
from curelib.report.labels import Labels
from curelib.report.wording import listed
from curelib.result.document import ResultDocument


def sampling(document: ResultDocument, labels: Labels) -> Iterator[str]:
    data, report = document.model.data, document.data_report.sampling
    if report and data.weights:
        yield (
            f"Subjects were weighted by {labels.name(data.weights)}, for an effective sample size "
            f"of {report.effective_size or 0:,.0f}."
        )
    if report and data.cluster:
        yield (
            f"Subjects belonged to {counted(report.clusters or 0, 'cluster')}, defined by "
            f"{labels.name(data.cluster)}, and only the clusters were taken to be independent."
        )
    if any(notice.code == "ties_spread" for notice in document.warnings):
        yield "Because times were rounded, tied ones were spread at random within their unit."


def flexible_terms(document: ResultDocument, labels: Labels) -> Iterator[str]:
    transitions = document.model.graph.transitions
    strata: dict[str, list[str]] = {}
    changes: dict[tuple[str, tuple[float, ...]], list[str]] = {}
    for transition in transitions:
        if transition.strata:
            strata.setdefault(transition.strata, []).append(transition.name)
        for change in transition.time_varying:
            changes.setdefault(change, []).append(transition.name)

    def where(names: list[str]) -> str:
        return "" if len(names) == len(transitions) else f" for {listed(map(labels.part, names))}"

    for column, names in strata.items():
        yield f"Baseline hazards were stratified by {labels.name(column)}{where(names)}."
    for (term, cuts), names in changes.items():
        times = listed(map(labels.time.text, cuts))
        yield f"The effect of {labels.formula(term)} could change at {times}{where(names)}."
    if document.smooths:
        yield (
            "Terms in pspline were penalised splines (Eilers and Marx, 1996), each with its "
            "penalty chosen to give the stated degrees of freedom."
        )
