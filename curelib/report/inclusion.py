"""Who and what was included and left out, for a result's report and for a dry run."""

from curelib.base.listing import counted
from curelib.data.report import DataReport, Reading
from curelib.report import wording
from curelib.report.labels import PLAIN, Labels
from curelib.report.tables import DisplayTable

_SUBJECT_LOSSES = {
    "missing_outcomes": "an unknown status or time",
    "outside_period": "no follow-up inside the period",
    "missing_covariates": "a missing covariate",
    "no_follow_up": "no time at risk",
    "zero_weight": "a weight of zero",
}
_EVENT_LOSSES = {
    "subject_left_out": "Subject left out",
    "skipped": "Skipped: same time",
    "after_censoring": "After censoring",
    "outside_period": "Outside the period",
    "off_path": "No such transition",
}
_ADJUSTMENTS = {
    "shifted_events": "Events moved so that every stay has a length",
    "zero_length_stays": "Censored stays of length zero, dropped",
    "unequal_follow_up": "Subjects with a state followed for less long",
    "untimed_events": "Events without a time",
    "gaps": "Gaps in observation between two stays",
}
_FORMATS = {
    "data_frame": "a data frame",
    "text": "delimited text",
    "excel": "a spreadsheet",
    "stata": "a Stata file",
    "spss": "an SPSS file",
    "sas": "a SAS file",
    "parquet": "a Parquet file",
    "r": "an R data file",
}


def subjects_sentence(report: DataReport) -> str:
    subjects = report.subjects
    if subjects.used == subjects.read:
        return f"{counted(subjects.used, 'subject')}, none left out."
    losses = [
        f"{count:,} for {reason}"
        for field, reason in _SUBJECT_LOSSES.items()
        if (count := getattr(subjects, field))
    ]
    return (
        f"{subjects.used:,} of {counted(subjects.read, 'subject')}; "
        f"left out: {wording.listed(losses)}."
    )


def reading_sentence(reading: Reading) -> str:
    """How the file was read."""
    settings = reading.model_dump(
        include={"compression", "encoding", "delimiter", "decimal", "header_row", "sheet"}
        | {"date_order"},
        exclude_none=True,
    )
    details = ", ".join(f"{key.replace('_', ' ')} {value!r}" for key, value in settings.items())
    sentence = f"Read as {_FORMATS[reading.format]}{f' ({details})' if details else ''}."
    return wording.one_line(" ".join([sentence, *reading.notes]))


def inclusion_tables(report: DataReport, labels: Labels = PLAIN) -> list[DisplayTable]:
    return [_subject_table(report, labels), _event_table(report, labels)]


def _subject_table(report: DataReport, labels: Labels) -> DisplayTable:
    subjects = report.subjects
    counts = {
        "Rows in the data": report.rows,
        "Subjects in the data": subjects.read,
        **{f"Left out for {why}": getattr(subjects, key) for key, why in _SUBJECT_LOSSES.items()},
        "Subjects analysed": subjects.used,
        **{
            f"Subjects without {labels.name(name)}": count
            for name, count in report.missing_values.items()
        },
        **{words: getattr(report, key) for key, words in _ADJUSTMENTS.items()},
    }
    rows = [[wording.one_line(name), f"{count:,}"] for name, count in counts.items() if count]
    return DisplayTable("Subjects", ["Count", "Number"], rows, reading_sentence(report.reading))


def _event_table(report: DataReport, labels: Labels) -> DisplayTable:
    losses = {
        field: words
        for field, words in _EVENT_LOSSES.items()
        if any(getattr(each, field) for each in report.events)
    }
    fields = {"read": "In the data", **losses, "used": "Analysed"}
    rows = [
        [labels.name(each.state), *(f"{getattr(each, field):,}" for field in fields)]
        for each in report.events
    ]
    note = (
        "No such transition: the subject's state at the time does not lead there. That is expected "
        "where a second event is also recorded as entry into a combined state."
    )
    return DisplayTable(
        "Events", ["Entries into", *fields.values()], rows, note * ("off_path" in losses)
    )


def transition_table(report: DataReport, labels: Labels) -> DisplayTable:
    rows = [
        [labels.part(each.name), f"{each.at_risk:,}", f"{each.events:,}"]
        for each in report.transitions
    ]
    return DisplayTable("Transitions", ["Transition", "Stays at risk", "Events"], rows)
