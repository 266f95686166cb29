"""Which tables a result displays, and in which section of its summary, report or export."""

from collections.abc import Callable
from dataclasses import dataclass

from curelib.report import cohort_tables, cure_tables
from curelib.report.coefficients import baseline_tables, ratio_tables
from curelib.report.inclusion import inclusion_tables, transition_table
from curelib.report.labels import Labels
from curelib.report.tables import MAX_ROWS, DisplayTable, StoredTimes, display_table
from curelib.result.document import FIRST_EDITION, ResultDocument, Table

# A stored table is displayed by `display_table`, unless it is named in one of these two.
_OF_CURE: dict[str, Callable[[Table, ResultDocument, Labels], DisplayTable]] = {
    "cure_by_group": cure_tables.by_group_table,
    "cure_evidence": cure_tables.evidence_table,
    "cure_sensitivity": cure_tables.sensitivity_table,
}
_STEP_CURVES = {
    "occupancy",
    "cumulative_incidence",
    "transition_probabilities",
    "cumulative_hazard",
}
SHOWN_OTHERWISE = {
    *("patients", "follow_up", "at_risk", "few_at_risk", "observed_curves"),  # in `cohort_tables`
    "cure_profile",  # as a figure
}


@dataclass(frozen=True)
class ResultTables:
    patients: list[DisplayTable]
    inclusion: list[DisplayTable]
    observed: list[DisplayTable]
    cure: list[DisplayTable]
    ratios: list[DisplayTable]
    others: list[DisplayTable]  # baseline parameters, tests and rates
    curves: list[DisplayTable]

    @classmethod
    def of(
        cls, document: ResultDocument, labels: Labels, most_rows: int = MAX_ROWS
    ) -> "ResultTables":
        report, others = document.data_report, baseline_tables(document, labels)
        curves: list[DisplayTable] = []
        for table in document.tables:
            if table.name not in _OF_CURE and table.name not in SHOWN_OTHERWISE:
                shown = _stored_table(table, document, labels, most_rows)
                (curves if "time" in table.columns and table.rows else others).append(shown)
        return cls(
            patients=cohort_tables.patients_tables(document, labels),
            inclusion=[*inclusion_tables(report, labels), transition_table(report, labels)],
            observed=[
                *cohort_tables.observed_tables(document, labels),
                *cohort_tables.at_risk_tables(document, labels),
            ],
            cure=[
                display(stored, document, labels)
                for name, display in _OF_CURE.items()
                if (stored := document.table(name))
            ],
            ratios=ratio_tables(document, labels),
            others=others,
            curves=curves,
        )

    @property
    def findings(self) -> list[DisplayTable]:
        """The tables of the fit itself, without those that describe the cohort."""
        return [*self.ratios, *self.cure, *self.others, *self.curves]

    @property
    def all(self) -> list[DisplayTable]:
        """In the order in which a paper would have them."""
        return [*self.patients, *self.observed, *self.findings, *self.inclusion]


def _stored_table(
    table: Table, document: ResultDocument, labels: Labels, most_rows: int
) -> DisplayTable:
    times = _stored_times(table, document)
    table = with_landmark_named(table, document, labels)
    return display_table(table, labels, most_rows, times=times)


def _stored_times(table: Table, document: ResultDocument) -> StoredTimes:
    if document.provenance.options.times is not None:
        return "chosen"
    # The first edition could thin a curve's steps without adding the round times.
    is_complete = document.provenance.edition > FIRST_EDITION
    is_complete &= not document.declaration.smooth_curves
    return "steps" if is_complete and table.name in _STEP_CURVES else "some"


def with_landmark_named(table: Table, document: ResultDocument, labels: Labels) -> Table:
    """The table, with the landmark's time in its note in place of the word."""
    landmark = labels.time.text(document.provenance.options.landmark)
    return table.model_copy(update={"note": table.note.replace("the landmark", landmark)})
