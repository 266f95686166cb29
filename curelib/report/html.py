"""A result as one self-contained HTML page, and as a short display for a notebook."""

import base64
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jinja2

from curelib.base.errors import InputError
from curelib.report import overview, wording
from curelib.report.labels import Labels
from curelib.report.methods import methods_paragraph
from curelib.report.references import references
from curelib.report.sections import ResultTables
from curelib.result.document import ResultDocument
from curelib.result.editions import warnings_today
from curelib.result.verdict import verdict_of
from curelib.spec.notices import Notice

if TYPE_CHECKING:
    from curelib.report.figures.contents import FigureEntry

# Other pages can load "style.css" and the macros of "parts.html" through this.
TEMPLATES = jinja2.PackageLoader("curelib.report")
_environment = jinja2.Environment(
    loader=TEMPLATES,
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)

# The report's sections take these figures, and "Fitted curves" takes the rest.
_FIGURES_BY_SECTION = {
    "data": ("states",),
    "observed": ("survival", "net_survival", "plateau"),
    "cure": ("cure_by_group", "cure_profile", "cure_sensitivity"),
    "effects": ("cure_forest", "forest", "effect_curves"),
    "checks": ("prevalence", "cure_probabilities", "convergence"),
}
_MOST_PANELS_ON_A_PHONE = 4  # a figure with more is scrolled sideways there


@dataclass(frozen=True)
class Illustration:
    """A figure for a page. An <img> shows it, so nothing in its SVG can run."""

    title: str
    caption: str
    source: str = ""
    phone_source: str = ""
    is_wide: bool = False

    @classmethod
    def of(cls, entry: "FigureEntry", *, for_phones: bool = True) -> "Illustration":
        from curelib.report.figures import canvas, render  # a notebook needs no matplotlib

        def source(figure: Any) -> str:
            return f"data:image/svg+xml;base64,{base64.b64encode(render(figure, 'svg')).decode()}"

        try:
            figure = entry.draw()
        except InputError as error:  # such as a prediction that is too much work
            return cls(entry.title, f"Not drawn. {error}")
        if not for_phones or len(figure.axes) > _MOST_PANELS_ON_A_PHONE:
            is_wide = figure.get_figwidth() > 1.4 * canvas.PHONE_WIDTH
            return cls(entry.title, entry.caption, source(figure), is_wide=is_wide)
        with canvas.for_a_phone():
            narrow = entry.draw()
        return cls(entry.title, entry.caption, source(figure), source(narrow))


def html_report(document: ResultDocument) -> str:
    """A printable page with no script, which loads nothing."""
    return _report("report.html", document)


def report_body(document: ResultDocument) -> str:
    """The report's content, for a page that has "style.css"."""
    return _report("report_body.html", document)


def _report(template: str, document: ResultDocument) -> str:
    from curelib.report.figures import catalogue

    drawn = {
        name: Illustration.of(entry, for_phones=name != "states")  # it has only one layout
        for name, entry in catalogue(document).items()
    }
    figures = {
        section: [drawn.pop(name) for name in names if name in drawn]
        for section, names in _FIGURES_BY_SECTION.items()
    }
    methods = methods_paragraph(document)
    return _render(
        template,
        document,
        body="report_body.html",
        figures=figures | {"curves": list(drawn.values())},
        methods=methods,
        works=references(methods),
        provenance=_provenance(document),
    )


def notebook_html(document: ResultDocument) -> str:
    """The verdict, the cure fraction and the first table; the other tables are folded away."""
    return _render("notebook.html", document)


def _render(template: str, document: ResultDocument, **more: Any) -> str:
    labels = Labels.of(document)
    return rendered(
        template,
        warnings_today(document),
        title=overview.title(document),
        facts=overview.facts(document, labels),
        cure=overview.CureHeadline.of(document, labels),
        reference_levels=overview.reference_sentence(document, labels),
        tables=ResultTables.of(document, labels),
        **more,
    )


def rendered(template: str, warnings: Sequence[Notice], **content: Any) -> str:
    """A page that leads with the verdict on these warnings."""
    judged = {"warnings": warnings, "verdict": verdict_of(warnings)}
    return wording.printable(_environment.get_template(template).render(judged | content))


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
