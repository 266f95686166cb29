"""Forward-clock predictions against hand arithmetic, SciPy's exponential and an ODE solver."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from curelib.hazards.product_integral import HazardIncrements, product_integral
from curelib.predict import predict
from tests.predict.documents import exponential, stored, table, weibull

STEPS = {
    "A->B": {"jumps": {1: 0.2, 2: 0.25}},
    "A->C": {"jumps": {2: 0.25}},
    "B->C": {"jumps": {1: 0.9, 2: 0.5, 3: 0.1}},
}


def test_steps_worked_by_hand():
    answer = predict(stored(STEPS), {"times": [0.5, 1, 2, 4]})
    # Who enters B at 1 is not at risk of its jump at 1.
    assert_allclose(answer.occupancy["A"], [1, 0.8, 0.4, 0.4])
    assert_allclose(answer.occupancy["B"], [0, 0.2, 0.3, 0.27])
    assert_allclose(answer.cumulative_incidence["B"], [0, 0.2, 0.4, 0.4])
    assert_allclose(answer.survival, [1, 1, 0.7, 0.67])
    assert_allclose(answer.length_of_stay["B"], [0, 0, 0.2, 0.2 + 0.3 + 0.27])
    assert answer.cure_probability is None
    assert "A" not in answer.cumulative_incidence


def test_steps_give_the_aalen_johansen_product_integral():
    rng, times = np.random.default_rng(0), [2.5, 7.0, 20.0]
    increments, hazards = [], {}
    for source, target in [(0, 1), (1, 0), (0, 2), (1, 2)]:
        when = np.sort(rng.choice(np.arange(1.0, 20), 9, replace=False))
        events = rng.integers(1, 4, 9).astype(float)
        increments.append(HazardIncrements(source, target, when, events, np.full(9, 10.0)))
        jumps = dict(zip(when.tolist(), events / 10, strict=True))
        hazards[f"{'ABC'[source]}->{'ABC'[target]}"] = {"jumps": jumps}
    expected = product_integral(increments, np.eye(3)[:1], 0.0, np.array(times)).estimate[:, 0]
    answer = predict(stored(hazards), {"times": times})
    found = np.vstack([table(answer.occupancy), table(answer.length_of_stay)])
    assert_allclose(found, expected.T, atol=1e-12)


def test_a_jump_at_the_landmark_is_past():
    answer = predict(stored(STEPS), {"times": [1, 2], "landmark": 1})
    assert_allclose(answer.occupancy["A"], [1, 0.5])
    assert_allclose(answer.length_of_stay["A"], [0, 1])


def test_times_keep_their_order_and_repeats():
    answer = predict(stored(STEPS), {"times": [2, 1, 2, 0]})
    assert answer.times == [2, 1, 2, 0]
    assert_allclose(answer.occupancy["A"], [0.4, 0.8, 0.4, 1])


def test_jumps_that_sum_past_one_are_scaled_down():
    hazards = {"A->B": {"jumps": {1: 0.3}, "x": np.log(5)}, "A->C": {"jumps": {1: 0.5}}}
    answer = predict(stored(hazards), {"covariates": {"x": 1}, "times": [1]})
    assert_allclose(table(answer.occupancy)[:, 0], [0, 0.75, 0.25], atol=1e-15)


def test_constant_rates_on_a_cycle_give_the_matrix_exponential():
    rates = np.array([[-0.5, 0.4, 0.1], [0.3, -0.9, 0.6], [0, 0, 0]])
    hazards = {
        "A->B": exponential(0.4),
        "A->C": exponential(0.1),
        "B->A": exponential(0.3, clock="reset"),
        "B->C": exponential(0.6),
    }
    query = {"times": [3, 12], "landmark": 2, "transition_probabilities": True}
    answer = predict(stored(hazards), query)
    matrix = np.array([table(row) for row in answer.transition_probabilities.values()])
    assert_allclose(matrix[..., 0], expm(rates), atol=1e-11)
    assert_allclose(matrix[..., 1], expm(10 * rates), atol=1e-11)
    stay = np.linalg.solve(rates[:2, :2], expm(10 * rates[:2, :2]) - np.eye(2))[0]
    assert_allclose(table(answer.length_of_stay)[:2, 1], stay, atol=1e-10)
    # Only the first entry counts, and a return to A is one.
    assert_allclose(answer.cumulative_incidence["B"], 0.8 * -np.expm1([-0.5, -5]), atol=1e-11)
    there_and_back = np.array([[-0.5, 0.4, 0], [0, -0.9, 0.3], [0, 0, 0]])
    assert answer.cumulative_incidence["A"][1] == pytest.approx(expm(10 * there_and_back)[0, 2])


def test_a_piecewise_rate_beside_steps_is_exact():
    piecewise = {
        "baseline": "piecewise",
        "cuts": [2],
        "log_rate": np.log(0.1),
        "after_2": np.log(3),
    }
    answer = predict(stored({"A->B": piecewise, "A->C": {"jumps": {1: 0.5}}}), {"times": [4]})
    assert answer.occupancy["A"][0] == pytest.approx(0.5 * np.exp(-0.8), abs=1e-11)
    assert answer.occupancy["C"][0] == pytest.approx(0.5 * np.exp(-0.1), abs=1e-11)


@pytest.mark.parametrize("shapes", [(0.2, 0.6, 0.3), (3.0, 0.5, 6.0)])
def test_hazards_infinite_at_zero_or_steep_match_an_ode_solver(shapes):
    hazards = dict(zip(STEPS, (weibull(0.3, shape) for shape in shapes), strict=True))

    def slope(log_time, y):
        time = np.exp(log_time)
        ab, ac, bc = (0.3 * shape * time**shape for shape in shapes)
        return [-y[0] * (ab + ac), y[0] * ab - y[1] * bc, time * y[1]]

    times = [0.01, 1, 2]
    exact = solve_ivp(
        slope, (-150, 1), [1, 0, 0], "LSODA", np.log(times), rtol=1e-11, atol=1e-13, max_step=1
    ).y
    answer = predict(stored(hazards), {"times": times})
    assert_allclose(table(answer.occupancy)[:2], exact[:2], atol=1e-6)
    assert_allclose(answer.length_of_stay["B"], exact[2], atol=1e-6)


def test_fine_gray_causes_stand_alone_until_they_sum_past_one():
    hazards = {"A->B": {"jumps": {1: 0.2, 3: 2.0}}, "A->C": {"jumps": {2: 0.3, 3: 2.0}}}
    document = stored(hazards, estimator="fine_gray")
    answer = predict(document, {"times": [2.5, 3]})
    early, late = -np.expm1([-0.2, -0.3]), -np.expm1([-2.2, -2.3])
    assert_allclose(table(answer.cumulative_incidence), np.c_[early, late / late.sum()])
    assert_allclose(answer.length_of_stay["B"][0], 1.5 * early[0])
    assert "incidences_scaled" in [notice.code for notice in answer.warnings]
