"""Left truncation hides the start of each history, and changes nothing else."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import curelib
from curelib.base.errors import InputError
from curelib.simulation import simulate
from tests.cohorts import assert_recovers
from tests.simulation.test_simulate import CYCLE, GENERATOR, SAMPLING, N, model_of, rates


def test_entry_shows_the_rest_of_the_same_histories():
    whole = simulate(model_of(CYCLE), CYCLE, 300, censoring=(1, 6))
    late = simulate(model_of(CYCLE), CYCLE, 300, censoring=(1, 6), entry=2, entry_state="any")
    expected = whole[whole["exit"] > 2].assign(entry=whole["entry"].clip(lower=2))
    pd.testing.assert_frame_equal(late, expected.reset_index(drop=True))


@pytest.mark.parametrize(("entry_state", "states"), [("initial", "A"), ("any", "AB")])
def test_the_states_at_entry_follow_the_transition_matrix(entry_state, states):
    frame = simulate(model_of(CYCLE), CYCLE, N, censoring=2, entry=1.5, entry_state=entry_state)
    shares = frame.groupby("id")["from"].first().value_counts() / N
    expected = dict(zip(states, expm(1.5 * GENERATOR)[0], strict=False))
    assert shares.to_dict() == pytest.approx(expected, abs=SAMPLING)


def test_cure_is_drawn_at_the_origin_so_the_entrants_are_more_often_cured():
    truth = rates(A_B=1.0) | {"cure": {"Intercept": 0.0}}
    model = model_of(truth, cure={"non_cure_states": ["B"]})
    frame = simulate(model, truth, N, censoring=3, entry=1, cure_status=True)
    assert frame["true_cured"].mean() == pytest.approx(1 / (1 + np.exp(-1)), abs=SAMPLING)


@pytest.mark.parametrize("form", ["stays", "long", "panel"])
def test_a_fit_recovers_the_truth_in_each_format_with_entry_times(form):
    model = model_of(CYCLE, {"format": form, "id": "id"})
    visits = np.arange(1, 13) / 2 if form == "panel" else None
    frame = simulate(
        model, CYCLE, 1500, censoring=6, entry=(0.1, 2), entry_state="any", visits=visits
    )
    assert frame["time" if form == "panel" else "entry"].min() > 0.1
    assert_recovers(curelib.fit(frame, model), CYCLE)


def test_entry_that_a_table_cannot_show_is_refused():
    single = rates(A_B=1.0)
    with pytest.raises(InputError, match="follow everyone from time 0"):
        simulate(model_of(single, {"format": "competing"}), single, 10, entry=1)
    with pytest.raises(InputError, match="no subject is still at risk"):
        simulate(model_of(single), single, 10, censoring=1, entry=2)
    with pytest.raises(InputError, match='"initial" or "any"'):
        simulate(model_of(single), single, 10, entry=1, entry_state="all")
    chain = rates(A_B=1.0, B_C=1.0)
    model = model_of(chain)
    model["transitions"][1]["formula"] = "entry_time"
    with pytest.raises(InputError, match="B->C depends on when its state was entered"):
        simulate(model, chain, 10, entry=1, entry_state="any")
