"""A result as one self-contained HTML page, and as a short display for a notebook."""

import base64
import json
from dataclasses import dataclass
from typing import Any

import jinja2

from curelib.base.errors import InputError
from curelib.report import overview, wording
from curelib.report.inclusion import inclusion_tables, subjects_sentence, transition_table
from curelib.report.methods import methods_paragraph
from curelib.report.tables import baseline_tables, display_table, ratio_tables
from curelib.result.document import ResultDocument

# Other pages can load "style.css" and the macros of "parts.html" through this.
TEMPLATES = jinja2.PackageLoader("curelib.report")
_environment = jinja2.Environment(
    loader=TEMPLATES,
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


@dataclass(frozen=True)
class _Illustration:
    title: str
    caption: str
    source: str = ""


def html_report(document: ResultDocument) -> str:
    """A printable page with no script, which loads nothing."""
    return _report("report.html", document)


def report_body(document: ResultDocument) -> str:
    """The report's content, for a page that has "style.css"."""
    return _report("report_body.html", document)


def _report(template: str, document: ResultDocument) -> str:
    illustrations = _illustrations(document)
    return _render(
        template,
        document,
        curves=[display_table(table) for table in document.tables if table.name in illustrations],
        diagram=illustrations.pop("states", None),
        figures=illustrations.values(),
        inclusion=[*inclusion_tables(document.data_report), transition_table(document.data_report)],
        methods=methods_paragraph(document),
        provenance=_provenance(document),
    )


def notebook_html(document: ResultDocument) -> str:
    """The cure fraction, the warnings and the first table; the other tables are folded away."""
    return _render("notebook.html", document)


def _render(template: str, document: ResultDocument, **more: Any) -> str:
    cure = document.cure and {
        "fraction": wording.percent(document.cure.fraction.estimate),
        "interval": overview.cure_interval(document.cure),
        "meaning": overview.cure_meaning(document, document.cure),
    }
    facts = [subjects_sentence(document.data_report), *overview.fit_sentences(document)]
    page = _environment.get_template(template).render(
        title=overview.title(document),
        facts=" ".join(facts),
        cure=cure,
        warnings=document.warnings,
        references=overview.reference_sentence(document),
        ratios=ratio_tables(document),
        baselines=baseline_tables(document),
        tables=[display_table(table) for table in document.tables],
        **more,
    )
    return wording.printable(page)


def _illustrations(document: ResultDocument) -> dict[str, _Illustration]:
    from curelib.report.figures import catalogue, render  # a notebook display needs no matplotlib

    illustrations = {}
    for name, entry in catalogue(document).items():
        try:
            image = base64.b64encode(render(entry.draw(), "svg")).decode()
        except InputError as error:  # such as a prediction that is too much work
            illustrations[name] = _Illustration(entry.title, f"Not drawn. {error}")
        else:
            source = f"data:image/svg+xml;base64,{image}"
            illustrations[name] = _Illustration(entry.title, entry.caption, source)
    return illustrations


def _provenance(document: ResultDocument) -> list[tuple[str, str]]:
    provenance = document.provenance
    recorded = {
        wording.heading(key): value for key, value in (provenance.model_extra or {}).items()
    }
    facts = recorded | {
        "Data SHA-256": provenance.data_sha256,
        "Model SHA-256": provenance.model_sha256,
        "Seed": provenance.seed,
        "Curelib": provenance.engine_version,
        "Libraries": ", ".join(map(" ".join, provenance.libraries.items())),
        "Options": provenance.options.model_dump(mode="json", exclude_none=True),
        "Model": document.model.model_dump(mode="json", exclude_defaults=True),
    }
    return [
        (name, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))
        for name, value in facts.items()
        if value is not None
    ]
