"""The tables on which a cure fraction is judged: by group, evidence of cure, and sensitivity."""

from typing import Any

from curelib.report import wording
from curelib.report.labels import Labels
from curelib.report.tables import DisplayTable, records, without_repeats
from curelib.result.document import ResultDocument, Table
from curelib.result.verdict import verdict_of

NOT_TO_BE_REPORTED = "not to be reported"
_FAMILY_NAMES = {
    "cox": "Cox",
    "weibull": "Weibull",
    "loglogistic": "log-logistic",
    "lognormal": "log-normal",
    "gengamma": "generalised gamma",
}

Row = dict[str, Any]


def qualified(title: str, document: ResultDocument) -> str:
    """The title of something that shows cure fractions, which may travel without the verdict."""
    is_reportable = verdict_of(document.warnings).is_reportable
    return title if is_reportable else f"{title} ({NOT_TO_BE_REPORTED})"


def group_rows(document: ResultDocument, labels: Labels) -> list[Row]:
    """The overall cure fraction, and then that of each level."""
    assert document.cure
    everyone = document.cure.fraction.to_dict() | {"characteristic": "All subjects", "level": ""}
    stored: list[Row] = records(document.table("cure_by_group"))
    return [
        everyone,
        *(row | {"characteristic": labels.name(row["characteristic"])} for row in stored),
    ]


def by_group_table(table: Table, document: ResultDocument, labels: Labels) -> DisplayTable:
    rows = [
        [row["characteristic"], wording.one_line(row["level"]), *_fraction(row)]
        for row in group_rows(document, labels)
    ]
    columns = ["Characteristic", "Level", "Cure fraction", "95% interval"]
    title = qualified(table.title, document)
    return DisplayTable(title, columns, without_repeats(rows, 1), table.note, labels=2)


def evidence_table(table: Table, document: ResultDocument, labels: Labels) -> DisplayTable:
    stored: list[Row] = records(table)
    rows = [
        [
            _setting(row["baseline"]),
            *(_two_decimals(row[name]) for name in ("without_cure", "with_cure")),
            wording.percent(row["fraction"]),
            _two_decimals(row["statistic"]),
            wording.p_value(row["p"]),
        ]
        for row in stored
    ]
    columns = ["Baseline", "Without cure", "With cure", "Fraction", "Likelihood ratio", "p"]
    note = table.note + " These simple models test for cure, and their fractions are not the fit's."
    return DisplayTable(table.title, columns, rows, note if rows else "There is no event to test.")


def sensitivity_table(table: Table, document: ResultDocument, labels: Labels) -> DisplayTable:
    stored: list[Row] = records(table)
    rows = [
        [*assumption(row), *_fraction(row), _two_decimals(row["aic_difference"]), finding(row)]
        for row in stored
    ]
    columns = ["Assumption", "Setting", "Cure fraction", "95% interval", "AIC change", "Finding"]
    failures = [f"{': '.join(assumption(row))}. {row['note']}" for row in stored if row["note"]]
    note = wording.one_line(" ".join([table.note, *failures]))
    return DisplayTable(table.title, columns, without_repeats(rows, 1), note, labels=2)


def assumption(row: Row) -> tuple[str, str]:
    if row["varied"] == "nothing":
        return "This fit", ""
    return wording.heading(row["varied"]), _setting(row["setting"])


def finding(row: Row) -> str:
    if row["varied"] == "nothing":
        return ""
    if row["estimate"] is None:
        return "not fitted"
    if row["supported"] is None:
        return "not compared"
    return "disagrees" if row["disagrees"] else "agrees" if row["supported"] else "fits worse"


def _setting(name: str) -> str:
    return _FAMILY_NAMES.get(name, name)


def _fraction(row: Row) -> list[str]:
    estimate, *limits = (wording.percent(row[name]) for name in ("estimate", "lower", "upper"))
    return [estimate, wording.interval(*limits)]


def _two_decimals(value: float | None) -> str:
    return wording.NO_VALUE if value is None else f"{round(value, 2) + 0.0:.2f}"
