"""Which figures a result has, with their titles and captions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from matplotlib.figure import Figure

from curelib.base.errors import InputError
from curelib.inference.effect_curves import effect_curves
from curelib.predict import Prediction
from curelib.report import wording
from curelib.report.coefficients import effects
from curelib.report.cure_tables import qualified
from curelib.report.figures import canvas, cohort, cure, curves, fitting, stored_curves
from curelib.report.figures.diagram import MAX_ARROWS, state_diagram
from curelib.report.figures.effect_curves import effect_curves_figure
from curelib.report.figures.forest import forest
from curelib.report.figures.typical import TypicalPatient, incidence_curves, occupancy_curves
from curelib.report.labels import Labels
from curelib.report.observed import ObservedCurves
from curelib.report.overview import reference_sentence
from curelib.report.sections import with_landmark_named
from curelib.report.series import series_of
from curelib.report.tables import note_in_words
from curelib.result.document import CURE_PART, ResultDocument
from curelib.result.verdict import Verdict, verdict_of
from curelib.spec.base import suggestion

_PREDICTED = ("occupancy", "cumulative_incidence")
_FITTED = " The dashed line is the fit's, averaged over the subjects."
_HINTS = {
    "prevalence": ' Fit with the option "checks": ["prevalence"] to get it.',
    "cure_sensitivity": ' Fit with the option "checks": ["sensitivity"] to get it.',
}


@dataclass(frozen=True)
class FigureEntry:
    title: str
    caption: str
    build: Callable[[], Figure]
    verdict: Verdict | None = None

    def draw(self) -> Figure:
        with canvas.house_style():
            return self.build()

    @property
    def standalone_caption(self) -> str:
        """The caption of a file, which travels without the report's warnings."""
        if not self.verdict or self.verdict.is_reportable:
            return self.caption
        return f"{self.verdict.headline}: the analysis has {self.verdict.reason}. {self.caption}"


Entries = Iterator[tuple[str, FigureEntry]]


def figure_names(document: ResultDocument) -> list[str]:
    return list(catalogue(document))


def figure(
    document: ResultDocument,
    name: str,
    *,
    prediction: Prediction | None = None,
    part: str | None = None,
) -> Figure:
    return figure_entry(document, name, prediction=prediction, part=part).draw()


def figure_entry(
    document: ResultDocument,
    name: str,
    *,
    prediction: Prediction | None = None,
    part: str | None = None,
) -> FigureEntry:
    """One of `figure_names`.

    A `prediction` replaces the typical patient of `occupancy` or `cumulative_incidence`, and
    `part` narrows `forest` to one transition.
    """
    observed = ObservedCurves(document, Labels.of(document))
    entries, warnings = catalogue(document), document.warnings
    if prediction is not None:
        if name not in _PREDICTED or prediction.patients:
            raise InputError(
                f"A prediction for one patient or cohort can be drawn as {' or '.join(_PREDICTED)}."
            )
        start = observed.labels.time.text(prediction.landmark or 0)
        entries = dict(_predicted(observed, lambda _: prediction, f"Predicted from {start}."))
        warnings = prediction.warnings
    if part is not None:
        if name != "forest":
            raise InputError("Only the figure `forest` is drawn by part; leave `part` out.")
        entries[name] = _one_forest(document, observed.labels, part)
    if name not in entries:
        hint = _HINTS.get(name) or suggestion(name, entries)
        raise InputError(f"This result has no figure {name!r}; it has {', '.join(entries)}.{hint}")
    return replace(entries[name], verdict=verdict_of(warnings))


def catalogue(document: ResultDocument) -> dict[str, FigureEntry]:
    """The result's figures, in the report's order. Stored curves are not computed again."""
    labels, verdict = Labels.of(document), verdict_of(document.warnings)
    observed = ObservedCurves(document, labels)
    entries = (
        *_diagram_entries(document),
        *_cohort_entries(observed),
        *_cure_entries(document, labels),
        *_forest_entries(document, labels),
        *_effect_curve_entries(document, labels),
        *_typical_entries(observed),
        *_table_entries(observed),
        *_fitting_entries(observed),
    )
    return {name: replace(entry, verdict=verdict) for name, entry in entries}


def _diagram_entries(document: ResultDocument) -> Entries:
    model = document.model if document.cure else document.model.model_copy(update={"cure": None})
    if len(model.transitions) <= MAX_ARROWS:
        counts = {each.name: each.events for each in document.data_report.transitions}
        seen = "between consecutive visits" if model.data.format == "panel" else "observed"
        caption = f"Each arrow has the number of moves {seen}."
        build = partial(state_diagram, model, counts)
        yield "states", FigureEntry("States and transitions", caption, build)


def _cohort_entries(observed: ObservedCurves) -> Entries:
    plateau = (
        " Deaths flatten the curve whether or not anyone is cured, so a plateau is evidence of "
        "cure only with deaths censored (one minus Kaplan-Meier)."
    )
    transitions = observed.document.model.graph.transitions
    if observed.document.cure and any(
        each.cure_effect not in (None, "none") for each in transitions
    ):
        plateau += " That need not reach the share not cured, if the cured die at other rates."
    figures = {
        "survival": ("survival", cohort.survival, ""),
        "net_survival": ("net_survival", cohort.net_survival, ""),
        "plateau": ("incidence", cohort.plateau, plateau),
    }
    for name, (kind, build, reading) in figures.items():
        if series := observed.of_kind(kind):
            has_fitted = len(series) == 1 and any(row["fitted"] for row in series[0].rows)
            caption = f"{observed.meaning(kind)}{reading}{_FITTED * has_fitted} {observed.note}"
            yield name, FigureEntry(observed.title(kind), caption, partial(build, observed))


def _cure_entries(document: ResultDocument, labels: Labels) -> Entries:
    if not document.cure:
        return
    if table := document.table("cure_by_group"):
        caption = "The mean fitted probability of cure among the subjects in each level."
        build = partial(cure.by_group, document, labels)
        yield table.name, FigureEntry(qualified(table.title, document), caption, build)
    if (table := document.table("cure_profile")) and len(table.rows) > 1:
        build = partial(cure.profile, table, document.cure.fraction)
        replaced = " The interval shown is the bootstrap's." * bool(document.bootstrap)
        yield table.name, FigureEntry(table.title, table.note + replaced, build)
    if (table := document.table("cure_sensitivity")) and table.rows:
        caption = "Each row changes one assumption. Fitting worse means an AIC over 2 higher."
        yield table.name, FigureEntry(table.title, caption, partial(cure.sensitivity, table))


def _forest_entries(document: ResultDocument, labels: Labels) -> Entries:
    parts, levels = effects(document), reference_sentence(document, labels)
    if of_cure := [part for part in parts if part.part == CURE_PART]:
        caption = f"To the right of 1, cure is more likely. {levels}".strip()
        yield (
            "cure_forest",
            FigureEntry("Effects on cure", caption, partial(forest, of_cure, labels)),
        )
    if others := [part for part in parts if part.part != CURE_PART]:
        caption = f"An arrowhead marks an interval that runs off the scale. {levels}".strip()
        build = partial(forest, others, labels)
        yield "forest", FigureEntry("Effects on each transition", caption, build)


def _effect_curve_entries(document: ResultDocument, labels: Labels) -> Entries:
    if found := list(effect_curves(document)):
        references = {labels.name(curve.variable): curve.reference for curve in found}
        against = wording.listed(f"{name} {value:.4g}" for name, value in references.items())
        caption = f"Each ratio is against the median, where its band has no width: {against}."
        build = partial(effect_curves_figure, found, labels)
        yield "effect_curves", FigureEntry("Effects along each covariate", caption, build)


def _one_forest(document: ResultDocument, labels: Labels, name: str) -> FigureEntry:
    parts = effects(document)
    chosen = [part for part in parts if part.part == name]
    if not chosen:
        known = wording.listed(dict.fromkeys(part.part for part in parts)) or "none"
        raise InputError(f"No part with effects is named {name!r}; the result has {known}.")
    return FigureEntry(canvas.arrowed(chosen[0].title(labels)), "", partial(forest, chosen, labels))


def _typical_entries(observed: ObservedCurves) -> Entries:
    # A fit without coefficients to vary, such as Aalen-Johansen, has its curves in tables.
    document, labels = observed.document, observed.labels
    if not document.hazards or not document.method.models_hazards:
        return
    patient, transitions = TypicalPatient(observed), document.model.graph.transitions
    yield from _predicted(observed, patient.prediction, patient.description)
    caption = patient.description
    if resets := [labels.part(each.name) for each in transitions if each.clock == "reset"]:
        which = wording.listed(resets) if len(resets) < len(transitions) else "each transition"
        caption += f" For {canvas.arrowed(which)}, time counts from entering the state."

    def hazards() -> Figure:
        return curves.banded(patient.cumulative_hazards, "Cumulative hazard", labels.time)

    if document.population:
        caption += " The life table's hazard is not included."
    yield "cumulative_hazard", FigureEntry("Cumulative hazards", caption, hazards)


def _predicted(
    observed: ObservedCurves, answer: Callable[[bool], Prediction], whom: str
) -> Entries:
    """The figures of a prediction. `answer` is called with whether intervals are wanted."""
    labels = observed.labels

    def occupancy() -> Figure:
        absorbing = list(map(labels.name, observed.absorbing))
        return curves.stacked(occupancy_curves(answer(False), observed), absorbing, labels.time)

    def incidence() -> Figure:
        entered = list(incidence_curves(answer(True), observed))
        if not entered:
            raise InputError("The prediction enters no state, so it has no incidence to draw.")
        return curves.banded(entered, "Probability of entering", labels.time, probabilities=True)

    yield "occupancy", FigureEntry("State occupancy", whom, occupancy)
    yield "cumulative_incidence", FigureEntry("Cumulative incidence of each state", whom, incidence)


def _table_entries(observed: ObservedCurves) -> Entries:
    document, labels = observed.document, observed.labels
    for table in document.tables:
        if build := stored_curves.figure_of(table, observed):
            caption = note_in_words(with_landmark_named(table, document, labels), labels)
            yield table.name, FigureEntry(table.title, caption, build)


def _fitting_entries(observed: ObservedCurves) -> Entries:
    document, title = observed.document, "Observed and fitted share in each state"
    if observed.of_kind("occupancy"):
        source = (
            "the state last seen" if document.model.data.format == "panel" else "Aalen-Johansen"
        )
        caption = f"The observed curves ({source}) assume no model.{_FITTED} {observed.note}"
        yield "prevalence", FigureEntry(title, caption, partial(cohort.prevalence, observed))
    elif (table := document.table("prevalence")) and table.rows:
        build = partial(cohort.checked_prevalence, series_of(table), observed)
        yield "prevalence", FigureEntry(title, table.note, build)
    if document.cure:
        caption = "A subject's history rules cure in or out, or makes it more or less likely."
        build = partial(fitting.cure_probabilities, document.cure)
        yield "cure_probabilities", FigureEntry("Probabilities of cure", caption, build)
    if len(document.trace) > 1:
        caption = "The log-likelihood at each iteration, less that at the last."
        caption = f"{caption} {document.declaration.trace_note}".strip()
        build = partial(fitting.convergence, document)
        yield "convergence", FigureEntry("Convergence", caption, build)
