"""A prediction as displayed tables, as plain text, and as a data frame."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from curelib.base.listing import counted
from curelib.predict.answer import Curves, EstimatedCurves, PatientPrediction, Prediction
from curelib.report import wording
from curelib.report.labels import Labels
from curelib.report.tables import DisplayTable
from curelib.report.text import joined, notes_text, paragraph, table_text, verdict_text
from curelib.result.verdict import verdict_of

ByName = dict[str, list[float]]
SURVIVAL_ROW = "In no absorbing state"
NET_ROW, LOST_ROW = "Excess deaths only", "The population"
LONE_ROWS = (SURVIVAL_ROW, NET_ROW, LOST_ROW)  # of the quantities that have no row for each state
DURATIONS = {
    "time_to_cure": "Until cure is 95% likely",
    "median_uncured": "Median net survival if not cured",
}
FRAME_COLUMNS = [
    *("patient", "scenario", "quantity", "state", "time", "estimate", "se", "lower", "upper"),
    *("unit", "verdict"),
]


@dataclass(frozen=True)
class Quantity:
    """One predicted quantity. In its title, `{start}` stands for the landmark."""

    name: str
    title: str
    rows: Callable[[Curves], ByName]
    is_duration: bool = False
    row_heading: str = "State"


def _matrix_rows(curves: Curves) -> ByName:
    matrix = curves.transition_probabilities or {}
    return {f"{start}->{end}": matrix[start][end] for start in matrix for end in matrix[start]}


def _row(name: str, values: list[float] | None) -> ByName:
    return {} if values is None else {name: values}


QUANTITIES = (
    Quantity("occupancy", "Probability of being in each state", lambda each: each.occupancy),
    Quantity(
        "cumulative_incidence",
        "Probability of entering each state after {start}",
        lambda each: each.cumulative_incidence,
    ),
    Quantity("survival", "Survival", lambda each: {SURVIVAL_ROW: each.survival}),
    Quantity(
        "net_survival",
        "Net survival",
        lambda each: _row(NET_ROW, each.net_survival),
        row_heading="Counting",
    ),
    Quantity(
        "crude_death",
        "Probability of death, by cause",
        lambda each: each.crude_death or {},
        row_heading="Cause",
    ),
    Quantity(
        "life_lost",
        "Expected life lost after {start}",
        lambda each: _row(LOST_ROW, each.life_lost),
        is_duration=True,
        row_heading="Compared with",
    ),
    Quantity(
        "length_of_stay",
        "Expected time in each state after {start}",
        lambda each: each.length_of_stay,
        is_duration=True,
    ),
    Quantity("transition_probabilities", "Transition probabilities from {start}", _matrix_rows),
)


@dataclass(frozen=True)
class PredictedCurves:
    """One set of curves in a prediction: a patient's own, their alternative, or the difference."""

    patient: int
    scenario: str
    heading: str
    curves: EstimatedCurves
    landmark: float
    times: list[float]
    labels: Labels
    is_reportable: bool

    @property
    def cure(self) -> tuple[str, str] | None:
        """The probability of cure, and its interval unless the history settles it."""
        curves, interval = self.curves, ""
        if curves.cure_probability is None:
            return None
        if (bounds := curves.intervals) and bounds.se.cure_probability:
            ends = (wording.percent(end.cure_probability) for end in (bounds.lower, bounds.upper))
            interval = f"95% interval {wording.interval(*ends)}"
        elif curves.cure_probability == 0 and self.scenario != "difference":
            interval = "the history rules it out"
        return wording.percent(curves.cure_probability), interval

    @property
    def cure_sentence(self) -> str:
        if not self.cure:
            return ""
        probability, interval = self.cure
        doubt = "" if self.is_reportable else ", NOT TO BE RELIED ON"
        return f"Probability of cure{doubt}: {probability}" + f" ({interval})" * bool(interval)

    @property
    def tables(self) -> list[DisplayTable]:
        tables = [*map(self._table, QUANTITIES), self._durations()]
        return [table for table in tables if table.rows]

    def _durations(self) -> DisplayTable:
        curves, scale = self.curves, self.labels.time
        ends = (curves.intervals.lower, curves.intervals.upper) if curves.intervals else ()
        rows = []
        for name, words in DURATIONS.items():
            if getattr(curves, name) is not None:
                estimate, *limits = (self.length(getattr(each, name)) for each in (curves, *ends))
                rows.append([words, estimate, *([wording.interval(*limits)] if limits else [])])
        columns = ["Duration", scale.heading("Estimate"), *["95% interval"] * bool(ends)]
        return DisplayTable(f"Times from {scale.text(self.landmark)}", columns, rows)

    def _table(self, quantity: Quantity) -> DisplayTable:
        """A quantity by state and time."""
        curves, scale = self.curves, self.labels.time
        show = self.length if quantity.is_duration else wording.percent
        ends = (curves.intervals.lower, curves.intervals.upper) if curves.intervals else ()
        estimates, *bounds = (quantity.rows(each) for each in (curves, *ends))
        absent, rows = self.absent(quantity), []
        for name in (name for name in estimates if name not in absent):
            for index, (time, value) in enumerate(zip(self.times, estimates[name], strict=True)):
                limits = [show(bound[name][index]) for bound in bounds]
                row = ["" if index else self.labels.part(name), *self.time_cells(time), show(value)]
                rows.append([*row, *([wording.interval(*limits)] if limits else [])])
        estimate = scale.heading("Estimate") if quantity.is_duration else "Estimate"
        columns = [quantity.row_heading, *self.time_headings, estimate]
        columns += ["95% interval"] * bool(bounds)
        title = quantity.title.format(start=scale.text(self.landmark))
        return DisplayTable(title, columns, rows, self.note(quantity, absent))

    def absent(self, quantity: Quantity) -> list[str]:
        """The rows of zeros: of a patient who has recurred, "Recurrence 0%" would mislead."""
        rows = quantity.rows(self.curves).items()
        return [name for name, values in rows if not any(values) and name not in LONE_ROWS]

    @property
    def time_headings(self) -> list[str]:
        scale = self.labels.time
        return [scale.in_data_unit.heading(), *[scale.heading()] * (scale.factor != 1)]

    def length(self, time: float | None) -> str:
        return wording.number(time and time / self.labels.time.factor)

    def time_cells(self, time: float) -> list[str]:
        """The time as it was asked for, and in years too if that is how the report shows it."""
        scale = self.labels.time
        return [scale.in_data_unit.number(time), *[scale.number(time)] * (scale.factor != 1)]

    def note(self, quantity: Quantity, absent: list[str]) -> str:
        if not absent:
            return ""
        names = wording.listed(map(self.labels.part, absent))
        if self.scenario == "difference":
            return f"No difference: {names}."
        if quantity.name == "cumulative_incidence":
            return f"Not shown, as entered already or no longer open to this patient: {names}."
        return f"Not shown, as zero at all these times: {names}."


def predicted_curves(prediction: Prediction, labels: Labels) -> Iterator[PredictedCurves]:
    """Each set of curves in the answer, with a heading."""
    patients: list[PatientPrediction] = prediction.patients or [prediction]
    size, is_reportable = prediction.cohort_size, verdict_of(prediction.warnings).is_reportable
    whom = f"Average of {counted(size, 'subject')}" if size else "Prediction"
    for number, patient in enumerate(patients, start=1):
        name, landmark = f"Patient {number}" if prediction.patients else whom, patient.landmark or 0
        start = labels.time.text_with_data_unit(landmark)
        scenarios: list[tuple[str, str, EstimatedCurves]] = [
            ("given", f"{name} from {start}", patient)
        ]
        if contrast := patient.contrast:
            scenarios += [
                ("alternative", f"{name} with the changed covariates", contrast.alternative),
                ("difference", f"{name}: changed minus unchanged", contrast.difference),
            ]
        for scenario in scenarios:
            yield PredictedCurves(
                number, *scenario, landmark, prediction.times, labels, is_reportable
            )


def prediction_text(prediction: Prediction, labels: Labels) -> str:
    """The verdict with its warnings, and then every table."""
    blocks = [verdict_text(prediction.warnings)]
    for each in predicted_curves(prediction, labels):
        blocks.append("\n".join(filter(None, [each.heading, each.cure_sentence])))
        blocks += map(table_text, each.tables)
    if prediction.approximation:
        blocks.append(paragraph(prediction.approximation.sentence))
    return joined([*blocks, notes_text(prediction.warnings)])


def prediction_frame(prediction: Prediction, labels: Labels) -> pd.DataFrame:
    """A row for each number, in full precision and in the data's unit."""
    common = [labels.time.unit, verdict_of(prediction.warnings).level]
    rows: list[list[Any]] = []
    for each in predicted_curves(prediction, labels):
        bounds = each.curves.intervals
        parts = [each.curves, *((bounds.se, bounds.lower, bounds.upper) if bounds else ())]
        whose, padding = [each.patient, each.scenario], [None] * (4 - len(parts))
        for name in ("cure_probability", *DURATIONS):
            if (values := [getattr(part, name) for part in parts])[0] is not None:
                rows.append([*whose, name, None, each.landmark, *values, *padding, *common])
        for quantity in QUANTITIES:
            by_part = [quantity.rows(part) for part in parts]
            for name in by_part[0]:
                state = None if name in LONE_ROWS else name
                columns = zip(prediction.times, *(part[name] for part in by_part), strict=True)
                rows += [[*whose, quantity.name, state, *one, *padding, *common] for one in columns]
    return pd.DataFrame(rows, columns=FRAME_COLUMNS).astype(
        dict.fromkeys(FRAME_COLUMNS[4:9], float)
    )
