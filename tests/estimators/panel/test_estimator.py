import numpy as np
import pandas as pd
import pytest

import curelib
from curelib.analysis import Analysis
from curelib.estimators.panel.structure import PanelStructure
from tests import cohorts
from tests.estimators import helpers
from tests.estimators.helpers import model_of
from tests.results import close, codes, column, pick

PANEL = {"format": "panel"}
TRUTH = {
    "well->ill": {"log_rate": -1.2, "x": 0.5},
    "well->dead": {"log_rate": -2.5, "x": 0.0},
    "ill->well": {"log_rate": -1.5, "x": -0.4},
    "ill->dead": {"log_rate": -1.3, "x": 0.3},
}
MODEL = model_of(*TRUTH, data=PANEL, formula="x", baseline="exponential")


def simulated(n, model=MODEL, truth=TRUTH):
    covariates = pd.DataFrame({"x": np.arange(n) % 3 - 1.0})
    return curelib.simulate(
        model, truth, covariates, visits=[0, 1, 2.5, 3, 5, 6], censoring=6, seed=1
    )


def visits_of(*subjects):
    rows = [(number, *visit) for number, own in enumerate(subjects) for visit in own.items()]
    return pd.DataFrame(rows, columns=["id", "time", "state"])


def test_by_hand_when_a_move_is_seen_at_the_next_visit():
    frame = visits_of(*[{0: "well", 2: "well"}] * 3, {0: "well", 2: "ill"})
    result = curelib.fit(frame, model_of("well->ill", data=PANEL | {"exact_states": []}))
    rate = -np.log(3 / 4) / 2
    close(pick(result, "intensities"), [rate], 1e-7)
    close(pick(result, "intensities", "se"), [np.sqrt(3 / 16 / 4) / (2 * 3 / 4)], 1e-5)
    close(pick(result, "sojourn_times"), [1 / rate], 1e-6)


def test_by_hand_with_exact_deaths_one_of_them_at_a_cut():
    frame = visits_of(
        {0: "well", 2: "dead"}, {0: "well", 1: "well", 5: "dead"}, {1: "well", 4: "well"}
    )
    result = curelib.fit(frame, model_of("well->dead", data=PANEL, baseline="piecewise", cuts=[2]))
    close(pick(result, "intensities"), [1 / 5, 1 / 5], 1e-6)
    close(column(result, "se"), [1, np.sqrt(2)], 1e-5)
    close(result.document.log_likelihood, 2 * np.log(1 / 5) - 2)


def test_derivatives_agree_with_differences_when_transitions_have_their_own_cuts():
    model = MODEL | {"transitions": [dict(move) for move in MODEL["transitions"]]}
    model["transitions"][0] |= {"baseline": "piecewise", "cuts": [0.5, 2.7]}
    model["transitions"][3] |= {"baseline": "piecewise", "cuts": [4], "formula": "C(x)"}
    analysis = Analysis(simulated(40), model)
    structure = PanelStructure(analysis.cohort, analysis.model)
    likelihood = structure.likelihood(np.arange(40) % 3.0)
    theta = np.random.default_rng(0).normal(0, 0.3, len(structure.inflation))
    here = likelihood.derivatives(theta, True, lambda: None)
    for step, gradient, curvature in zip(
        1e-5 * np.eye(len(theta)), here.gradient, here.curvature, strict=True
    ):
        up, down = (
            likelihood.derivatives(theta + own, False, lambda: None) for own in (step, -step)
        )
        close(gradient, (up.value - down.value) / 2e-5, 1e-7)
        close(curvature, (down.gradient - up.gradient) / 2e-5, 1e-4)


def test_the_truth_is_recovered():
    cohorts.assert_recovers(curelib.fit(simulated(3000), MODEL), TRUTH)


def test_a_piecewise_truth_is_recovered_and_homogeneity_rejected():
    model = MODEL | {"baseline": "piecewise", "cuts": [2]}
    truth = {name: own | {"after_2": 0.7} for name, own in TRUTH.items()}
    frame = simulated(1500, model, truth)
    cohorts.assert_recovers(curelib.fit(frame, model), truth)
    for data, rejected in ((frame, True), (simulated(500), False)):
        result = curelib.fit(data, MODEL, checks=["homogeneity"])
        assert (pick(result, "homogeneity_test", "p", part="all")[0] < 0.01) == rejected


def test_units_and_row_order_change_nothing():
    frame = simulated(150)
    plain = curelib.fit(frame, MODEL)
    scaled = curelib.fit(frame.assign(time=frame.time * 365, x=frame.x * 1e6)[::-1], MODEL)
    close(column(scaled)[::2] + np.log(365), column(plain)[::2], 1e-6)
    close(column(scaled, "se")[1::2] * 1e6, column(plain, "se")[1::2], 1e-5)


def test_a_replicate_is_the_fit_to_repeated_subjects():
    replicate, copied = helpers.replicate_and_copy(simulated(200), MODEL)
    close(replicate.values, column(copied), 1e-5)


def test_a_level_without_events_is_infinite_and_leaves_the_rest_alone():
    frame = visits_of({0: "well", 2: "dead"}, {0: "well", 3: "well"}, {0: "well", 4: "well"})
    model = model_of("well->dead", data=PANEL, formula="arm")
    result = curelib.fit(frame.assign(arm=np.where(frame["id"] == 2, "b", "a")), model)
    assert [each.flag for each in result.document.coefficients] == [None, "infinite"]
    close([column(result)[0], column(result, "se")[0]], [np.log(1 / 5), 1], 1e-4)
    assert codes(result) == {"infinite_coefficient"}


def test_a_state_that_is_never_seen_has_an_infinite_way_out():
    frame = visits_of(*[{0: "a", 1: "a", 2: "c"}, {0: "a", 1: "c"}, {0: "a", 1: "a", 2: "a"}] * 20)
    result = curelib.fit(frame, model_of("a->b", "b->c", data=PANEL | {"exact_states": []}))
    assert result.document.converged
    assert sorted(str(each.flag) for each in result.document.coefficients) == ["None", "infinite"]
    close(pick(result, "intensities").min(), -np.log(3 / 5), 1e-3)


def test_a_cut_after_the_last_visit_is_unidentified():
    result = curelib.fit(simulated(150), MODEL | {"baseline": "piecewise", "cuts": [50]})
    assert "weakly_identified" in codes(result)
    assert np.isnan(pick(result, "intensities", "se", since=50)).all()
    plain = curelib.fit(simulated(150), MODEL)
    close(pick(result, "intensities", "se", since=0), pick(plain, "intensities", "se"), 1e-4)


def test_an_iteration_limit_is_reported():
    result = curelib.fit(simulated(100), MODEL, max_iterations=1)
    assert not result.document.converged
    assert "not_converged" in codes(result)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"baseline": "cox"}, {}, "cox baseline"),
        ({"baseline": "piecewise", "cuts": [1], "clock": "reset"}, {}, "forward clock"),
        ({"formula": "entry_time"}, {}, "entry_time"),
        ({}, {"method": "aalen_johansen"}, "panel data lack"),
    ],
)
def test_what_panel_data_cannot_show_is_refused(changes, options, message):
    with pytest.raises(curelib.InputError, match=message):
        curelib.fit(simulated(30), MODEL | changes, **options)
