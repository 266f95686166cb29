import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from curelib.base.errors import InputError
from curelib.hazards.families import family
from curelib.simulation import simulate
from curelib.simulation.event_times import EventTimes
from tests.cohorts import (
    ILLNESS_DEATH_TRUTH,
    illness_death_model,
    normal_covariates,
    transitions,
    weibull,
)
from tests.hazards.examples import EXAMPLES

N = 40_000
SAMPLING = 4 * 0.5 / np.sqrt(N)  # four standard errors of a proportion


def rates(**by_transition):
    return {name.replace("_", "->"): {"log_rate": np.log(r)} for name, r in by_transition.items()}


def model_of(truth, data=None, **changes):
    moves = transitions(*(part for part in truth if part != "cure"))
    states = sorted({move[end] for move in moves for end in ("from", "to")})
    data = data or {"format": "stays", "id": "id"}
    return {
        "states": states,
        "transitions": moves,
        "baseline": "exponential",
        "data": data,
    } | changes


CYCLE = rates(A_B=0.5, B_A=0.8, A_C=0.1, B_C=0.4)
GENERATOR = np.array([[-0.6, 0.5, 0.1], [0.8, -1.2, 0.4], [0, 0, 0]])


@pytest.mark.parametrize("name", EXAMPLES)
def test_event_times_invert_the_cumulative_hazard(name):
    knots, parameters = EXAMPLES[name]
    baseline, rng = family(name, knots), np.random.default_rng(0)
    start = rng.exponential(2, 500) * (rng.random(500) < 0.7)
    lp, exposure = rng.normal(0, 0.5, 500), rng.exponential(size=500)
    times = EventTimes(baseline, np.array(parameters)).after(start, lp, exposure)
    expected = baseline.cumulative_hazard(parameters, start, lp) + exposure
    assert_allclose(baseline.cumulative_hazard(parameters, times, lp), expected, 2e-5)


def test_a_falling_gompertz_leaves_some_without_an_event():
    truth = {"A->B": {"log_rate": 0.0, "shape": -1.0}}
    frame = simulate(model_of(truth, baseline="gompertz"), truth, N, censoring=1e9)
    assert (frame["to"] != "B").mean() == pytest.approx(np.exp(-1), abs=SAMPLING)


def test_a_cycle_has_the_occupancy_of_its_generator():
    frame = simulate(model_of(CYCLE), CYCLE, N, censoring=3)
    last = frame.groupby("id").tail(1)
    shares = last["to"].fillna(last["from"]).value_counts(normalize=True).sort_index()
    assert_allclose(shares, expm(3 * GENERATOR)[0], atol=SAMPLING)
    later = frame["id"] == frame["id"].shift()
    assert (frame["entry"] == frame["exit"].shift())[later].all()
    assert (frame["from"] == frame["to"].shift())[later].all()


@pytest.mark.parametrize("exact_states", [["C"], []])
def test_panel_data_show_the_state_at_each_visit(exact_states):
    model = model_of(CYCLE, {"format": "panel", "id": "id", "exact_states": exact_states})
    frame = simulate(model, CYCLE, N, visits=[1, 3])
    alive = frame[(frame["time"] == 3) & (frame["state"] != "C")]["state"].value_counts()
    assert_allclose(alive[["A", "B"]] / N, expm(3 * GENERATOR)[0, :2], atol=SAMPLING)
    deaths = frame[frame["state"] == "C"]
    assert len(deaths) + alive.sum() == (frame["time"] == 0).sum() == N
    assert deaths["time"].isin([1, 3]).mean() == (0 if exact_states else 1)


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_the_clock_and_entry_time_set_the_second_stay(clock):
    truth = {"A->B": weibull(1, 1), "B->C": weibull(0.3, 2, entry_time=0.4)}
    model = model_of(truth, baseline="weibull", clock=clock)
    model["transitions"][1]["formula"] = "entry_time"
    entry, exit = simulate(model, truth, N).query("to == 'C'")[["entry", "exit"]].to_numpy().T
    baseline = (exit - entry) ** 2 if clock == "reset" else exit**2 - entry**2
    uniform = np.exp(-0.3 * baseline * np.exp(0.4 * entry))
    assert_allclose(np.quantile(uniform, [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=SAMPLING)


@pytest.mark.parametrize(
    ("effect", "terms", "log_rate"),
    [
        ("none", {}, -1 + 0.5),
        ("proportional", {"cured": -0.7}, -1 + 0.5 - 0.7),
        ("covariates", {"x|cured": 1.0}, -1 + 1.0),
        ("separate", {"log_rate|cured": 0.2, "x|cured": 1.0}, 0.2 + 1.0),
    ],
)
def test_each_cure_effect_gives_the_cured_their_hazard(effect, terms, log_rate):
    truth = {
        "cure": {"Intercept": 2.0, "x": -1.0},
        "A->B": {"log_rate": 0.0},
        "A->C": {"log_rate": -1.0, "x": 0.5, **terms},
    }
    cure = {"non_cure_states": ["B"], "formula": "x", "effect": effect}
    model = model_of(truth, formula="x", cure=cure)
    frame = simulate(model, truth, pd.DataFrame({"x": np.ones(N)}), cure_status=True)
    assert frame["true_cured"].mean() == pytest.approx(1 / (1 + np.exp(-1)), abs=SAMPLING)
    cured, rest = (frame[frame["true_cured"] == status] for status in (1, 0))
    assert (cured["to"] == "C").all()
    assert 1 / cured["exit"].mean() == pytest.approx(np.exp(log_rate), 0.03)
    assert 1 / rest["exit"].mean() == pytest.approx(1 + np.exp(-0.5), 0.04)


def test_the_declared_reference_level_and_the_covariates_own_ids_are_used():
    truth = {"A->B": {"log_rate": 0.0, "arm[a]": 40.0}}
    data = {"format": "stays", "id": "patient", "reference": {"arm": "b"}}
    covariates = pd.DataFrame({"patient": ["007", "008"], "arm": ["a", "b"]}, index=[5, 3])
    frame = simulate(model_of(truth, data, formula="arm"), truth, covariates)
    assert list(frame["patient"]) == ["007", "008"]
    assert frame["exit"][0] < 1e-12 < frame["exit"][1]


def draw(coefficients=ILLNESS_DEATH_TRUTH, model=None, covariates=None, **keywords):
    covariates = normal_covariates(30) if covariates is None else covariates
    keywords = {"censoring": 50} | keywords
    return simulate(illness_death_model() | (model or {}), coefficients, covariates, **keywords)


def test_the_seed_alone_decides_the_draw():
    rows = [
        {"part": part, "term": term, "estimate": value, "se": 1.0}
        for part, terms in ILLNESS_DEATH_TRUTH.items()
        for term, value in terms.items()
    ]
    assert draw().equals(draw(rows[::-1]))
    assert draw().equals(draw(pd.DataFrame(rows)))
    assert not draw().equals(draw(seed=1))


def test_each_subject_can_have_an_end_of_follow_up():
    ends = np.linspace(1e-6, 2e-6, 30)
    assert_allclose(draw(censoring=ends)["death_time"], ends)


def changed_truth(part, **terms):
    return ILLNESS_DEATH_TRUTH | {part: ILLNESS_DEATH_TRUTH.get(part, {}) | terms}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"coefficients": changed_truth("cure", x3=1)}, "'cure' has no term 'x3'. Its terms are"),
        ({"coefficients": changed_truth("Cure", x1=1)}, "no part 'Cure'. Did you mean 'cure'"),
        ({"coefficients": changed_truth("Remission->Death", cured=1)}, "has no term 'cured'"),
        ({"coefficients": changed_truth("cure", Intercept=None)}, "'cure' needs 'Intercept'"),
        ({"coefficients": changed_truth("cure", x1="big")}, "must be a finite number"),
        ({"coefficients": [1, 2]}, "rows with part, term and estimate"),
        ({"model": {"baseline": "cox"}}, "cox baseline, which cannot be simulated"),
        ({"model": {"baseline": "rp2"}}, "a list of 3 increasing knots"),
        ({"model": {"formula": "center(entry_time)"}}, "entry times that are not drawn yet"),
        ({"covariates": 10}, "'x1' is needed"),
        ({"covariates": 0}, "a positive number of subjects"),
        ({"covariates": normal_covariates(5).assign(rec=1)}, "keeps 'rec' for the histories"),
        ({"censoring": -1}, "must be positive"),
        ({"censoring": (5, 2)}, "low < high"),
        ({"censoring": [1, 2, 3]}, "each of the 30 subjects"),
        ({"censoring": "late"}, "must be numbers"),
        ({"visits": [1]}, "only panel data"),
        ({"model": {"data": {"format": "panel", "id": "id"}}}, "need times of examination"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises(InputError, match=message):
        draw(**keywords)


def test_histories_without_an_end_are_refused():
    endless = rates(A_B=1, B_A=1)
    with pytest.raises(InputError, match="say when follow-up ends"):
        simulate(model_of(endless), endless, 1000)
    never = {"A->B": {"log_rate": 0.0, "shape": -1.0}}
    with pytest.raises(InputError, match="say when follow-up ends"):
        simulate(model_of(never, baseline="gompertz"), never, 100)


def test_wide_data_refuse_repeated_visits():
    events = {state: {"time": f"{state}_time", "status": state} for state in "ABC"}
    with pytest.raises(InputError, match="more than once"):
        simulate(model_of(CYCLE, {"format": "wide", "events": events}), CYCLE, 100)
