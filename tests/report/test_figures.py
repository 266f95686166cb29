import io
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations, permutations
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from PIL import Image

import curelib
from curelib.base.errors import InputError
from curelib.report.figures import figure, figure_names, render, state_diagram, typical
from curelib.report.figures.curves import FADED, PlottedCurve, banded
from curelib.report.figures.placement import place_states
from curelib.report.figures.typical import TypicalPatient
from curelib.report.labels import Labels
from curelib.report.observed import ObservedCurves
from curelib.spec.model import ModelSpec
from tests import cohorts
from tests.report.fits import MARKUP_LEVEL, MARKUP_STATE, UNDERSCORED_STATE, document, result

PREDICTED = ["occupancy", "cumulative_incidence", "cumulative_hazard"]


def texts(drawn):
    svg = ElementTree.fromstring(render(drawn, "svg"))
    return [node.text for node in svg.iter("{http://www.w3.org/2000/svg}text")]


def typical_patient(fit):
    return TypicalPatient(ObservedCurves(fit, Labels.of(fit)))


def model_of(moves):
    states = list(dict.fromkeys(state for move in moves for state in move))
    transitions = [{"from": source, "to": target} for source, target in moves]
    return ModelSpec.parse(
        {"states": states, "transitions": transitions, "data": {"format": "stays"}}
    )


def test_a_result_lists_the_figures_that_it_has():
    assert [name for name in figure_names(document("cure")) if name != "cure_profile"] == [
        *("states", "survival", "plateau", "cure_forest", "forest", *PREDICTED),
        *("prevalence", "cure_probabilities", "convergence"),
    ]
    assert figure_names(document("no_errors")) == ["states", "survival", *PREDICTED, "prevalence"]
    assert figure_names(document("fine_gray")) == [
        *("states", "survival", "forest", "cumulative_incidence", "prevalence")
    ]
    assert figure_names(document("km_weighted")) == [
        "states",
        "survival",
        "transition_probabilities",
    ]


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        ("forrest", {}, "Did you mean 'forest'"),
        ("cure_sensitivity", {}, '"checks": \\["sensitivity"\\]'),
        ("forest", {"part": "A->B"}, "Remission->Recurrence"),
        ("states", {"part": "cure"}, "leave `part` out"),
    ],
)
def test_a_figure_that_cannot_be_drawn_is_refused_with_the_remedy(name, keywords, message):
    with pytest.raises(InputError, match=message):
        figure(document("no_cure"), name, **keywords)


def test_the_diagram_has_every_state_and_count():
    fit = document("transplant")
    shown = texts(figure(fit, "states"))
    assert set(fit.model.states) <= set(shown)
    assert sorted(filter(str.isdigit, shown)) == sorted(
        str(each.events) for each in fit.transitions
    )
    assert not any(map(str.isdigit, texts(state_diagram(fit.model))))


def test_a_model_too_large_to_draw_is_refused():
    with pytest.raises(InputError, match="60 transitions"):
        state_diagram(model_of(list(permutations("ABCDEFGHI", 2))))


@settings(max_examples=25, deadline=None)
@given(st.lists(st.sampled_from(list(permutations("ABCDE", 2))), min_size=1, unique=True))
def test_in_any_graph_no_straight_arrow_passes_through_a_box(moves):
    graph = model_of(moves).graph
    sizes = np.tile([1.0, 0.46], (len(graph.states), 1))
    centres = place_states(graph, sizes, 0.7)
    for move in graph.transitions:
        points = np.linspace(centres[move.source], centres[move.target], 200)
        inside = (np.abs(points[:, None] - centres) < sizes / 2).all(axis=-1)
        assert set(np.flatnonzero(inside.any(axis=0))) == {move.source, move.target}
        assert inside.sum(axis=1).max() == 1


def test_a_forest_puts_each_estimate_and_interval_at_its_ratio():
    fit = document("cure")
    [axes] = figure(fit, "forest", part="Remission->Death").axes
    own = [c for c in fit.coefficients if c.part == "Remission->Death" and c.kind != "baseline"]
    assert [label.get_text() for label in axes.get_yticklabels()] == [c.term for c in own]
    assert axes.lines[-1].get_xdata() == pytest.approx([c.estimate for c in own])
    ends = [segment[:, 0] for segment in axes.collections[-1].get_segments()]
    np.testing.assert_allclose(ends, [[c.lower, c.upper] for c in own])
    labelled = [float(label.get_text()) for label in axes.get_xticklabels()]
    assert np.exp(axes.get_xticks()) == pytest.approx(labelled, abs=0.005)


def test_a_forest_names_flags_and_marks_time_ratios():
    assert {"infinite", "no events"} <= set(texts(figure(document("flagged"), "forest")))
    assert "Remission → Death*" in texts(figure(document("no_cure"), "forest"))


def test_a_given_prediction_is_drawn_in_order_of_time():
    query = {"covariates": {"x1": 1, "x2": 1}, "times": [30, 10, 20], "landmark": 5}
    answer = result("cure").predict(query)
    axes = figure(document("cure"), "cumulative_incidence", prediction=answer).axes[-1]
    death = answer.cumulative_incidence["Death"]
    assert axes.lines[0].get_xydata().tolist() == [[10, death[1]], [20, death[2]], [30, death[0]]]
    with pytest.raises(InputError, match="occupancy or cumulative_incidence"):
        figure(document("cure"), "forest", prediction=answer)


def test_a_constant_hazard_and_its_band_by_hand():
    # Four events in 20 units of time: the rate is 0.2, and its log has standard error 1 / 2.
    frame = pd.DataFrame({"t": [1, 2, 3, 4, 10], "d": [1, 1, 1, 1, 0]})
    model = {
        "states": ["A", "B"],
        "transitions": cohorts.transitions("A->B"),
        "data": {"format": "wide", "events": {"B": {"time": "t", "status": "d"}}},
        "baseline": "exponential",
    }
    [curve] = typical_patient(curelib.fit(frame, model).document).cumulative_hazards
    assert curve.values == pytest.approx(0.2 * curve.times, rel=1e-5)
    assert curve.lower == pytest.approx(curve.values * np.exp(-0.98), rel=1e-3)
    assert curve.upper == pytest.approx(curve.values * np.exp(0.98), rel=1e-3)


def test_the_hazard_of_the_cured_is_that_of_the_others_times_the_ratio():
    fit = document("transplant")
    own = {c.name: c.values for c in typical_patient(fit).cumulative_hazards if c.panel == "Tx->AE"}
    [gamma] = (c.estimate for c in fit.coefficients if (c.part, c.term) == ("Tx->AE", "cured"))
    assert own["Cured"] == pytest.approx(own["Not cured"] * np.exp(gamma))


def test_a_tables_curves_are_drawn_as_steps_by_group():
    frame = result("aalen_johansen").tables["cumulative_incidence"]
    axes = figure(document("aalen_johansen"), "cumulative_incidence").axes[0]
    for solid, faint, group in zip(
        axes.lines[::2], axes.lines[1::2], ["control", "treated"], strict=True
    ):
        own = frame[(frame["group"] == group) & (frame["to"] == "Relapse")]
        drawn = [*solid.get_xydata().tolist(), *faint.get_xydata().tolist()[1:]]
        assert drawn == own[["time", "estimate"]].to_numpy().tolist()
        assert (solid.get_drawstyle(), faint.get_alpha()) == ("steps-post", FADED)


@pytest.mark.parametrize(
    ("fit", "name", "expected"),
    [
        ("odd_names", "states", [MARKUP_STATE, UNDERSCORED_STATE]),
        ("odd_names", "occupancy", [MARKUP_STATE, UNDERSCORED_STATE]),
        ("odd_names", "cure_forest", [f"=arm: {MARKUP_LEVEL} vs _low"]),
        ("odd_groups", "cumulative_hazard", ["_low", MARKUP_LEVEL]),
    ],
)
def test_markup_dollars_and_underscores_show_as_text(fit, name, expected):
    spelled = {text.replace("\x1b", "\\x1b") for text in expected}
    assert spelled <= set(texts(figure(document(fit), name)))


def test_a_name_in_another_script_is_kept():
    assert "再発" in texts(state_diagram(model_of([("寛解", "再発")])))


@pytest.mark.parametrize("name", ["states", "forest", "cumulative_hazard"])
def test_with_thirteen_transitions_and_long_names_no_text_collides_or_is_cut_off(name):
    stored = document("transplant").model_dump_json()
    for short, long in {
        "RecAE": "Both events",
        "Rec": "Platelet recovery",
        "Tx": "Transplant",
    }.items():
        for before, after in (('"', '"'), ('"', "->"), ("->", '"')):
            stored = stored.replace(before + short + after, before + long + after)
    drawn = figure(type(document("transplant")).model_validate_json(stored), name)
    renderer = FigureCanvasAgg(drawn).get_renderer()
    drawn.draw_without_rendering()
    words = [each for each in drawn.findobj(Text) if any(map(str.isalpha, each.get_text()))]
    words += [each for axes in drawn.axes for each in axes.texts if each not in words]
    boxes = [
        (each.get_text(), each.get_window_extent(renderer)) for each in words if each.get_visible()
    ]
    assert len(boxes) >= 13
    assert not any("…" in each.get_text() for each in words)
    outside = [
        text
        for text, box in boxes
        if not all(drawn.bbox.contains(*at) for at in (box.min, box.max))
    ]
    assert outside == []
    assert [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)] == []


def test_bytes_are_the_same_in_any_thread_and_under_a_users_own_settings():
    def images(_):
        return [
            render(figure(document("cure"), "cure_forest"), kind) for kind in ("svg", "png", "pdf")
        ]

    alone = images(None)
    with matplotlib.rc_context({"font.size": 30}), ThreadPoolExecutor(3) as pool:
        assert list(pool.map(images, range(3))) == [alone] * 3
        assert matplotlib.rcParams["font.size"] == 30
    assert Image.open(io.BytesIO(alone[1])).width == 2400


@pytest.mark.parametrize(
    ("budgets", "times", "has_intervals"),
    [(((80, 0.0), (20, 60.0)), 20, True), (((80, 0.0), (20, 0.0)), 80, False)],
)
def test_costly_intervals_get_fewer_times_or_are_left_out(
    monkeypatch, budgets, times, has_intervals
):
    monkeypatch.setattr(typical, "_INTERVAL_BUDGETS", budgets)
    answer = typical_patient(document("cure")).prediction(intervals=True)
    assert (len(answer.times), answer.intervals is not None) == (times, has_intervals)


def test_a_figure_with_too_many_curves_says_so_and_drops_their_bands():
    times = np.array([0.0, 1.0])
    drawn = banded(
        [PlottedCurve("A->B", f"g{n}", times, times, times, times) for n in range(15)], "y"
    )
    assert (len(drawn.axes[0].lines), len(drawn.axes[0].collections)) == (12, 0)
    assert "The first 12 of 15 groups." in map(str.strip, texts(drawn))


def test_the_survival_figure_has_years_and_the_numbers_at_risk():
    frame, _ = cohorts.transplant(600, formula="donor")
    axes = figure(document("transplant"), "survival").axes[0]
    assert axes.get_xlabel() == "Time (years)"
    shown = [(text.get_position()[0], text.get_text()) for text in axes.texts[1:]]
    assert len(shown) > 3
    assert shown == [(year, str((frame["death_time"] >= 365.25 * year).sum())) for year, _ in shown]


def test_an_early_rise_is_given_room_and_a_slow_one_keeps_an_even_axis():
    times = np.append(0, np.geomspace(1, 6000, 60))

    def place_of_day_30(mean):
        [axes] = banded([PlottedCurve("", "", times, 1 - np.exp(-times / mean))], "y").axes
        return axes.transAxes.inverted().transform(axes.transData.transform((30, 0)))[0]

    assert place_of_day_30(30) > 0.12
    assert place_of_day_30(3000) == pytest.approx(30 / 6000)


def test_rounding_error_is_not_magnified_into_a_curve():
    times = np.arange(20.0)
    drawn = banded([PlottedCurve("", "", times, 1e-13 * times)], "y", probabilities=True)
    assert not [text for text in texts(drawn) if "e-" in text]
    assert "0.1%" in texts(drawn)


def test_each_tick_of_a_huge_hazard_has_its_own_magnitude():
    curve = PlottedCurve("Well → Death", "", np.array([0.0, 1.0]), np.array([0.0, 4e6]))
    drawn = banded([curve], "Cumulative hazard")
    drawn.draw_without_rendering()
    axis = drawn.axes[0].yaxis
    assert axis.get_offset_text().get_text() == ""
    assert "2e6" in [label.get_text() for label in axis.get_ticklabels()]
