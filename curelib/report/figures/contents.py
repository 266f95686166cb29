"""Which figures a result has, with their titles and captions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
from matplotlib.figure import Figure

from curelib.base.errors import InputError
from curelib.predict import Prediction
from curelib.report import wording
from curelib.report.figures import canvas, curves, fitting
from curelib.report.figures.diagram import MAX_ARROWS, state_diagram
from curelib.report.figures.forest import forest
from curelib.report.figures.typical import TypicalPatient, incidence_curves, occupancy_curves
from curelib.report.series import series_of
from curelib.report.tables import effects
from curelib.result.document import CURE_PART, ResultDocument, Table
from curelib.spec.base import suggestion

_PREDICTED = ("occupancy", "cumulative_incidence")
_PROBABILITIES = ("cumulative_incidence", "transition_probabilities")
_AXIS_LABELS = {
    "cumulative_hazard": "Cumulative hazard",
    "length_of_stay": "Expected time in the state",
    **dict.fromkeys(_PROBABILITIES, "Probability"),
}


@dataclass(frozen=True)
class FigureEntry:
    title: str
    caption: str
    build: Callable[[], Figure]

    def draw(self) -> Figure:
        with canvas.house_style():
            return self.build()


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
    """One of `figure_names`.

    A `prediction` replaces the typical patient of `occupancy` or `cumulative_incidence`, and
    `part` narrows `forest` to one transition.
    """
    entries = catalogue(document)
    if prediction is not None:
        if name not in _PREDICTED or prediction.patients:
            raise InputError(
                f"A prediction for one patient or cohort can be drawn as {' or '.join(_PREDICTED)}."
            )
        entries = dict(_predicted(document, lambda _: prediction, ""))
    if part is not None:
        if name != "forest":
            raise InputError("Only the figure `forest` is drawn by part; leave `part` out.")
        entries[name] = _one_forest(document, part)
    if name not in entries:
        hint = suggestion(name, entries)
        if name == "prevalence":
            hint = ' Fit with the option "checks": ["prevalence"] to get it.'
        raise InputError(f"This result has no figure {name!r}; it has {', '.join(entries)}.{hint}")
    return entries[name].draw()


def catalogue(document: ResultDocument) -> dict[str, FigureEntry]:
    """The result's figures, in the report's order. Stored curves are not computed again."""
    return {
        **dict(_model_entries(document)),
        **dict(_typical_entries(document)),
        **dict(_table_entries(document)),
        **dict(_fitting_entries(document)),
    }


def _model_entries(document: ResultDocument) -> Entries:
    model = document.model if document.cure else document.model.model_copy(update={"cure": None})
    if len(model.transitions) <= MAX_ARROWS:
        counts = {
            transition.name: transition.events for transition in document.data_report.transitions
        }
        seen = "between consecutive visits" if model.data.format == "panel" else "observed"
        caption = f"Each arrow has the number of moves {seen}."
        yield (
            "states",
            FigureEntry("States and transitions", caption, partial(state_diagram, model, counts)),
        )
    parts = effects(document)
    if cure := [part for part in parts if part.part == CURE_PART]:
        caption = "To the right of 1, cure is more likely."
        yield "cure_forest", FigureEntry("Effects on cure", caption, partial(forest, cure))
    if others := [part for part in parts if part.part != CURE_PART]:
        caption = "An arrowhead marks an interval that runs off the scale."
        yield "forest", FigureEntry("Effects on each transition", caption, partial(forest, others))


def _one_forest(document: ResultDocument, name: str) -> FigureEntry:
    parts = effects(document)
    chosen = [part for part in parts if part.part == name]
    if not chosen:
        known = wording.listed(dict.fromkeys(part.part for part in parts)) or "none"
        raise InputError(f"No part with effects is named {name!r}; the result has {known}.")
    return FigureEntry(name, "", partial(forest, chosen))


def _typical_entries(document: ResultDocument) -> Entries:
    # A fit without coefficients to vary, such as Aalen-Johansen, has its curves in tables.
    if not document.hazards or not document.method.models_hazards:
        return
    patient = TypicalPatient(document)
    yield from _predicted(document, patient.prediction, patient.description)
    graph = document.model.graph
    resets = [
        canvas.arrowed(transition.name)
        for transition in graph.transitions
        if transition.clock == "reset"
    ]
    caption = patient.description
    if resets:
        which = (
            wording.listed(resets) if len(resets) < len(graph.transitions) else "each transition"
        )
        caption += f" For {which}, time counts from entering the state."

    def hazards() -> Figure:
        return curves.banded(list(patient.cumulative_hazards()), "Cumulative hazard")

    yield "cumulative_hazard", FigureEntry("Cumulative hazards", caption, hazards)


def _predicted(
    document: ResultDocument, answer: Callable[[bool], Prediction], whom: str
) -> Entries:
    """The figures of a prediction. `answer` is called with whether intervals are wanted."""

    def occupancy() -> Figure:
        return curves.stacked(occupancy_curves(answer(False)), _absorbing(document))

    def incidence() -> Figure:
        entered = list(incidence_curves(answer(True)))
        if not entered:
            raise InputError("The prediction enters no state, so it has no incidence to draw.")
        return curves.banded(entered, "Probability of having entered", probabilities=True)

    yield "occupancy", FigureEntry("State occupancy", whom, occupancy)
    yield "cumulative_incidence", FigureEntry("Cumulative incidence of each state", whom, incidence)


def _absorbing(document: ResultDocument) -> list[str]:
    graph = document.model.graph
    return [state for number, state in enumerate(graph.states) if graph.is_absorbing(number)]


def _table_entries(document: ResultDocument) -> Entries:
    for table in document.tables:
        build: Callable[[], Figure]
        if table.name == "prevalence" and table.rows:
            build = partial(curves.observed_against_fitted, series_of(table))
        elif not (found := _table_curves(document, table)):
            continue
        elif table.name == "occupancy":
            build = partial(curves.stacked, found, _absorbing(document))
        else:
            axis = _AXIS_LABELS.get(table.name, "Estimate")
            build = partial(curves.banded, found, axis, probabilities=table.name in _PROBABILITIES)
        yield table.name, FigureEntry(table.title, table.note, build)


def _table_curves(document: ResultDocument, table: Table) -> Sequence[curves.PlottedCurve]:
    """The table's curves that have a value at two or more times."""
    if table.name not in (*_AXIS_LABELS, "occupancy"):
        return []
    # Between times that the analyst chose, the steps are not known.
    steps = document.provenance.options.times is None and table.name != "length_of_stay"
    smooth = document.declaration.smooth_curves
    step: Literal["post"] | None = "post" if steps and not smooth else None
    found = []
    for series in series_of(table):
        if np.isfinite(series["estimate"]).sum() > 1:
            panel, name = series.subject, series.group
            if table.name == "occupancy":
                panel, name = name, panel
            curve = curves.PlottedCurve(panel, name, series["time"], series["estimate"])
            found.append(replace(curve, lower=series["lower"], upper=series["upper"], step=step))
    return found


def _fitting_entries(document: ResultDocument) -> Entries:
    if cure := document.cure:
        caption = "A subject's history rules cure in or out, or makes it more or less likely."
        build = partial(fitting.cure_probabilities, cure)
        yield "cure_probabilities", FigureEntry("Probabilities of cure", caption, build)
    if len(document.trace) > 1:
        caption = "The log-likelihood at each iteration, less that at the last."
        caption = f"{caption} {document.declaration.trace_note}".strip()
        yield (
            "convergence",
            FigureEntry("Convergence", caption, partial(fitting.convergence, document)),
        )
