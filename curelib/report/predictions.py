"""A prediction's tables, and the same as plain text."""

from collections.abc import Callable, Iterator

from curelib.base.listing import counted
from curelib.predict.answer import Curves, EstimatedCurves, PatientPrediction, Prediction
from curelib.report import wording
from curelib.report.tables import DisplayTable
from curelib.report.text import joined, paragraph, table_text
from curelib.result.verdict import verdict_of

Show = Callable[[float | None], str]
Rows = Callable[[Curves], dict[str, list[float]]]


def _matrix_rows(curves: Curves) -> dict[str, list[float]]:
    matrix = curves.transition_probabilities or {}
    return {f"{start}->{end}": matrix[start][end] for start in matrix for end in matrix[start]}


_QUANTITIES: tuple[tuple[str, Rows, Show], ...] = (
    ("Probability of being in each state", lambda each: each.occupancy, wording.percent),
    ("Probability of having entered it", lambda each: each.cumulative_incidence, wording.percent),
    ("Survival", lambda each: {"In no absorbing state": each.survival}, wording.percent),
    ("Expected time in each state", lambda each: each.length_of_stay, wording.number),
    ("Transition probabilities", _matrix_rows, wording.percent),
)


def prediction_text(prediction: Prediction) -> str:
    """The verdict with its warnings, and then every table."""
    items = [
        paragraph(f"{notice.severity.title()} ({notice.code}): {notice.message}", "    ", "  - ")
        for notice in prediction.warnings
    ]
    blocks = ["\n".join([verdict_of(prediction.warnings).headline, *items])]
    for heading, curves in sections(prediction):
        lines = filter(None, [heading, cure_sentence(curves)])
        blocks += ["\n".join(lines), *map(table_text, curve_tables(curves, prediction.times))]
    if prediction.approximation:
        blocks.append(prediction.approximation.sentence)
    return joined(blocks)


def sections(prediction: Prediction) -> Iterator[tuple[str, EstimatedCurves]]:
    """Each set of curves in the answer, with a heading."""
    patients: dict[str, PatientPrediction] = {
        f"Patient {number}": patient
        for number, patient in enumerate(prediction.patients or (), start=1)
    }
    size = prediction.cohort_size
    whom = f"Average of {counted(size, 'subject')}" if size else "Prediction"
    for name, patient in (patients or {whom: prediction}).items():
        yield f"{name} from time {wording.time(patient.landmark or 0)}", patient
        if patient.contrast:
            yield f"{name} with the changed covariates", patient.contrast.alternative
            yield f"{name}: changed minus unchanged", patient.contrast.difference


def cure_sentence(curves: EstimatedCurves) -> str:
    if curves.cure_probability is None:
        return ""
    sentence = f"Probability of cure: {wording.percent(curves.cure_probability)}"
    if curves.intervals:
        ends = (curves.intervals.lower.cure_probability, curves.intervals.upper.cure_probability)
        sentence += f" (95% interval {wording.interval(*map(wording.percent, ends))})"
    return sentence


def curve_tables(curves: EstimatedCurves, times: list[float]) -> list[DisplayTable]:
    """Each quantity by state and time."""
    columns = ["", "Time", "Estimate", *(["95% interval"] if curves.intervals else [])]
    ends = (curves.intervals.lower, curves.intervals.upper) if curves.intervals else ()
    tables = []
    for title, rows_of, show in _QUANTITIES:
        estimates, *bounds = (rows_of(each) for each in (curves, *ends))
        rows = []
        for name, values in estimates.items():
            for index, value in enumerate(values):
                row = ["" if index else wording.one_line(name), wording.time(times[index])]
                shown = [show(bound[name][index]) for bound in bounds]
                rows.append([*row, show(value), *([wording.interval(*shown)] if shown else [])])
        tables += [DisplayTable(title, columns, rows)] if rows else []
    return tables
