"""Several fits side by side: their verdicts, cure fractions, effects, settings and likelihoods."""

import json
from collections.abc import Sequence
from typing import Any

from curelib.inference.compare import compare_fits
from curelib.report import overview, wording
from curelib.report.coefficients import effects, with_interval
from curelib.report.cure_tables import NOT_TO_BE_REPORTED
from curelib.report.labels import Labels
from curelib.report.tables import DisplayTable, display_table
from curelib.result.document import ResultDocument
from curelib.result.editions import warnings_today
from curelib.result.parts import families_of
from curelib.result.verdict import verdict_of

NOT_SET = "none"
_DISPLAY_ONLY = ("labels",)


def comparison_tables(documents: Sequence[ResultDocument]) -> list[DisplayTable]:
    """The fits are numbered from 1, in the order given."""
    likelihoods = _likelihood_table(documents)  # it refuses too few or too many
    fits = [f"Fit {number}" for number in range(1, len(documents) + 1)]
    tables = [_overview_table(documents, fits), _settings_table(documents, fits)]
    return [
        *tables,
        *filter(lambda table: table.rows, [_effects_table(documents, fits)]),
        likelihoods,
    ]


def _overview_table(documents: Sequence[ResultDocument], fits: list[str]) -> DisplayTable:
    columns = [_overview(document) for document in documents]
    names = dict.fromkeys(name for column in columns for name in column)
    rows = [[name, *(column.get(name, wording.NO_VALUE) for column in columns)] for name in names]
    return DisplayTable(
        "Verdicts and cure fractions", ["Finding", *fits], rows, labels=1 + len(fits)
    )


def _overview(document: ResultDocument) -> dict[str, str]:
    warnings = warnings_today(document)
    verdict, codes = verdict_of(warnings), (one.code for one in warnings if one.severity != "note")
    facts = {
        "Verdict": verdict.headline,
        "Warnings": ", ".join(dict.fromkeys(codes)) or NOT_SET,
        "Model": overview.title(document),
        "Subjects": f"{document.data_report.subjects.used:,}",
    }
    if cure := document.cure:
        fraction = wording.percent(cure.fraction.estimate)
        doubted = f"{NOT_TO_BE_REPORTED} ({fraction})"
        facts["Cure fraction"] = fraction if verdict.is_reportable else doubted
        facts["Its interval"] = overview.cure_interval(cure.fraction)
    return facts


def _effects_table(documents: Sequence[ResultDocument], fits: list[str]) -> DisplayTable:
    """Effects are matched by their part, kind and words, which name the reference level too."""
    names = {name: label for document in documents for name, label in document.model.labels.items()}
    parts: dict[str, dict[str, list[str]]] = {}
    for number, document in enumerate(documents):
        labels = Labels(names, designs=tuple(document.designs))
        for part in effects(document):
            terms = parts.setdefault(f"{part.title(labels)}: {part.measure.lower()}", {})
            for coefficient in part.coefficients:
                cells = terms.setdefault(
                    labels.term(coefficient.term), [wording.NO_VALUE] * len(fits)
                )
                cells[number] = with_interval(coefficient)
    rows: list[list[str]] = []
    for heading, terms in parts.items():
        rows += [[heading], *([term, *cells] for term, cells in terms.items())]
    return DisplayTable("Effects", ["Term", *fits], rows, "Ratios with their 95% intervals.")


def _settings_table(documents: Sequence[ResultDocument], fits: list[str]) -> DisplayTable:
    columns = [_settings(document) for document in documents]
    names = dict.fromkeys(name for column in columns for name in column)
    rows = [[name, *(column.get(name, NOT_SET) for column in columns)] for name in names]
    rows = [list(map(wording.one_line, row)) for row in rows if len(set(row[1:])) > 1]
    note = "" if rows else "The data, the models and the options are the same."
    return DisplayTable("What differs", ["Setting", *fits], rows, note, labels=1 + len(fits))


def _settings(document: ResultDocument) -> dict[str, str]:
    """All that defines a fit. Each transition has its settings in force, wherever they were set."""
    model, families = document.model.to_dict(), families_of(document)
    inherited = {key for written in model["transitions"] for key in written} & model.keys()
    settings = {"data file": document.provenance.data_sha256[:12]}
    for transition, written in zip(
        document.model.graph.transitions, model.pop("transitions"), strict=True
    ):
        own = {key: model.get(key) if value is None else value for key, value in written.items()}
        own |= {"from": None, "to": None, "cure_effect": transition.cure_effect}
        own["baseline"] = families.get(transition.name, transition.baseline)
        settings |= {transition.name: "present"} | _flattened(own, f"{transition.name}: ")
    (model["cure"] or {}).pop("effect", None)  # each transition has it
    rest = {key: value for key, value in model.items() if key not in (*inherited, *_DISPLAY_ONLY)}
    settings |= _flattened(rest, "") | _flattened(document.provenance.options.to_dict(), "option ")
    if document.bootstrap:
        settings["bootstrap replicates"] = f"{document.bootstrap.replicates:,}"
    return settings


def _flattened(content: dict[str, Any], prefix: str) -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in content.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{key}.")
        elif value is not None and value != []:
            flat[f"{prefix}{key}"] = _in_words(value)
    return flat


def _in_words(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_in_words, value))
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _likelihood_table(documents: Sequence[ResultDocument]) -> DisplayTable:
    """The note on each fit is a sentence, which reads better under the table than in it."""
    table = compare_fits(documents)
    notes = [f"Fit {row[0]}: {row[-1]}" for row in table.rows if row[-1]]
    numbers = {
        "title": "Likelihoods",
        "columns": table.columns[:-1],
        "rows": [row[:-1] for row in table.rows],
        "note": " ".join([table.note, *notes]),
    }
    return display_table(table.model_copy(update=numbers))
