"""Predictions that depend on entry times, against enumeration, quadrature and the simulator."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import curelib
from curelib.predict import predict
from curelib.simulation import simulate
from tests import cohorts
from tests.predict.documents import exponential, model_of, stored, table, weibull


def reset(jumps, **more):
    return {"jumps": jumps, "clock": "reset", **more}


def enumerated(hazards, state, arrival, now, time):
    """Occupancy and length of stay at `time`, by following every path of step hazards."""
    states = model_of(hazards)["states"]
    own, found = np.eye(len(states))[states.index(state)], np.zeros((2, len(states)))
    ahead = {}
    for name, hazard in hazards.items():
        for when, size in hazard["jumps"].items() if name.startswith(f"{state}->") else ():
            when = round(when + arrival * (hazard.get("clock") == "reset"), 9)
            if now < when <= time:
                size *= np.exp(hazard.get("entry_time", 0) * arrival)
                ahead.setdefault(when, {})[name.split("->")[1]] = size
    staying = 1.0
    for when, sizes in sorted(ahead.items()):
        found[1] += staying * (when - now) * own
        total = sum(sizes.values())
        for target, size in sizes.items():
            found += staying * size / max(total, 1) * enumerated(hazards, target, when, when, time)
        staying, now = staying * max(1 - total, 0), when
    return found + staying * np.array([own, (time - now) * own])


def test_reset_steps_worked_by_hand():
    hazards = {"A->B": {"jumps": {0.1: 0.5, 1: 0.5}}, "B->C": reset({0.2: 0.4})}
    answer = predict(stored(hazards), {"times": [0.29, 0.3, 1.1, 1.2]})  # 0.1 + 0.2 > 0.3 in floats
    assert_allclose(answer.occupancy["C"], [0, 0.2, 0.2, 0.3], atol=1e-12)


@pytest.mark.parametrize(("state", "arrival", "landmark"), [("A", 0, 0), ("B", 0.7, 1.1)])
def test_steps_on_mixed_clocks_with_a_cycle_are_exact(state, arrival, landmark):
    hazards = {
        "A->B": reset({0.7: 0.3, 1.3: 0.4}),
        "A->D": {"jumps": {1.3: 0.1, 2.9: 0.2}},
        "B->A": reset({0.4: 0.2, 1.1: 0.3}),
        "B->C": {"jumps": {1.1: 0.9, 2.0: 0.2, 3.1: 0.3}, "entry_time": 0.1},
        "C->D": reset({0.5: 0.3, 0.9: 0.5}, entry_time=-0.2),
    }
    times = [2.0, 3.6, 5.0]
    query = {"history": [{"state": state, "time": arrival}], "landmark": landmark, "times": times}
    answer = predict(stored(hazards), query)
    exact = np.stack([enumerated(hazards, state, arrival, landmark, t) for t in times], axis=-1)
    assert_allclose([table(answer.occupancy), table(answer.length_of_stay)], exact, atol=1e-10)


def chain(times_of):
    """Three stays in a row on reset clocks, and the distribution of each one's length."""
    rng, hazards, lengths = np.random.default_rng(1), {}, []
    for name in ("A->B", "B->C", "C->D"):
        when = np.unique(times_of(rng))
        sizes = 1 / np.linspace(len(when) + 30, 30, len(when))
        hazards[name] = reset(dict(zip(when, sizes, strict=True)))
        lengths.append((when, -np.diff(np.cumprod(1 - sizes), prepend=1)))
    return stored(hazards), lengths


@pytest.mark.parametrize("unit", [1, 1 / 365.25])
def test_a_chain_recorded_in_days_is_the_exact_convolution(unit):
    document, lengths = chain(lambda rng: unit * np.ceil(rng.weibull(0.7, 300) * 300))
    daily = [np.bincount(np.rint(when / unit).astype(int), mass) for when, mass in lengths]
    entering_c, days = np.convolve(*daily[:2]), [30, 365, 1000, 3000]
    exact = [entering_c.cumsum()[days], np.convolve(entering_c, daily[2]).cumsum()[days]]
    answer = predict(document, {"times": [day * unit for day in days]})
    assert_allclose(table(answer.cumulative_incidence)[1:], exact, atol=1e-10)


def test_a_chain_with_too_many_arrival_times_to_keep_stays_accurate():
    document, lengths = chain(lambda rng: rng.weibull(0.7, 120) * 300)
    (a, p), (b, q), (c, r) = lengths
    total, mass = a[:, None, None] + b[:, None] + c, p[:, None, None] * q[:, None] * r
    times = [30, 365, 3000]
    answer = predict(document, {"times": times})
    assert_allclose(answer.occupancy["D"], [mass[total <= t].sum() for t in times], atol=5e-5)


@pytest.mark.parametrize(
    ("first", "rate", "shape", "slope"),
    [
        (2, 0.08, 1.9, 0),
        (0.4, 0.5, 0.3, 0),
        (1.5, 20, 1.2, 0),
        (0.5, 0.3, 0.5, 0.05),
        (2, 0.1, 2, -0.1),
    ],
)
def test_smooth_illness_death_matches_quadrature(first, rate, shape, slope):
    scale, times = 8.0**-first, [0.5, 5, 10, 40]
    timed = {"entry_time": slope} if slope else {}
    hazards = {
        "A->B": weibull(scale, first),
        "A->C": exponential(0.02),
        "B->C": weibull(rate, shape, clock="reset", **timed),
    }

    def ill(time):
        def integrand(cumulative):
            entry = (cumulative / scale) ** (1 / first)
            later = rate * np.exp(slope * entry) * max(time - entry, 0) ** shape
            return np.exp(-cumulative - 0.02 * entry - later)

        return quad(integrand, 0, scale * time**first, epsabs=1e-8, limit=200)[0]

    answer = predict(stored(hazards), {"times": times})
    assert_allclose(answer.occupancy["B"], [ill(time) for time in times], atol=3e-5)
    assert answer.length_of_stay["B"][2] == pytest.approx(
        quad(ill, 0, 10, epsabs=1e-6)[0], rel=1e-4
    )


def test_large_steps_after_smooth_arrivals_are_met_or_missed_sharply():
    hazards = {"A->B": exponential(0.5), "B->C": reset({1: 0.6}), "B->D": {"jumps": {2.5: 0.5}}}
    answer = predict(stored(hazards), {"times": [3]})

    def entering(begin, end):
        return np.exp(-0.5 * begin) - np.exp(-0.5 * end)

    to_c = 0.6 * entering(0, 1.5) + 0.5 * 0.6 * entering(1.5, 2)
    to_d = 0.4 * 0.5 * entering(0, 1.5) + 0.5 * entering(1.5, 2.5)
    assert_allclose(table(answer.occupancy)[2:, 0], [to_c, to_d], atol=1e-6)


def test_a_reset_clock_with_cure_and_a_cycle_agrees_with_the_simulator():
    hazards = {
        "A->B": weibull(0.3, 0.7, clock="reset", x=0.4, cured=-0.5),
        "A->R": weibull(0.05, 1.6),
        "B->A": weibull(0.4, 1.8, clock="reset", cured=0.3),
        "B->D": {"baseline": "gompertz", "log_rate": -3.0, "shape": 0.1, "cured": -1.0},
        "R->D": weibull(0.3, 0.6, clock="reset", entry_time=-0.15),
    }
    settings = ("baseline", "clock")
    truth = {n: {k: v for k, v in h.items() if k not in settings} for n, h in hazards.items()}
    size, times = 200_000, [1, 4, 9]
    stays = simulate(
        model_of(hazards, ["R"]),
        truth | {"cure": {"Intercept": np.log(0.6)}},
        pd.DataFrame({"x": np.full(size, 0.5)}),
        censoring=10,
    )
    answer = predict(stored(hazards, ["R"], 0.6), {"covariates": {"x": 0.5}, "times": times})
    error = 4 * 0.5 / np.sqrt(size)
    for state in "ABR":
        entry, end = stays.loc[stays["from"] == state, ["entry", "exit"]].to_numpy().T
        first = stays[stays["to"] == state].groupby("id")["exit"].min()
        for index, time in enumerate(times):
            share = np.sum((entry <= time) & (time < end)) / size
            stay = np.sum(np.clip(time, entry, end) - entry) / size
            assert answer.occupancy[state][index] == pytest.approx(share, abs=error)
            assert answer.length_of_stay[state][index] == pytest.approx(stay, abs=error * time)
            ever = np.sum(first <= time) / size
            assert answer.cumulative_incidence[state][index] == pytest.approx(ever, abs=error)


def test_a_formula_may_take_the_log_of_an_entry_time_that_can_be_zero():
    frame, model = cohorts.illness_death(200, cure=None)
    model["transitions"][2]["formula"] = "log(entry_time)"
    query = {"covariates": {"x1": 0, "x2": 0}, "times": [10], "transition_probabilities": True}
    matrix = curelib.fit(frame, model).predict(query).transition_probabilities
    assert 0 < matrix["Remission"]["Recurrence"][0] < 1
    assert table(matrix["Recurrence"]).sum() == pytest.approx(1)
