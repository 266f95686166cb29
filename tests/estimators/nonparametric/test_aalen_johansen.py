import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import curelib
from curelib.estimators.nonparametric.gray import gray_test
from curelib.hazards import product_integral
from tests import cohorts
from tests.estimators import helpers
from tests.estimators.helpers import ILLNESS_DEATH, model_of, stays_of
from tests.results import close, codes, pick

P = "transition_probabilities"
RECOVERY = model_of("well->ill", "well->dead", "ill->well", "ill->dead")
# At 1: of 5 well, one falls ill and one dies, while a third is censored.
# At 2: of 2 well, one falls ill; the one ill patient at risk dies. At 4: the last ill one dies.
FIVE = stays_of(
    (0, "well", 1, "ill", 2, "dead"),
    (0, "well", 1, "dead"),
    (0, "well", 1),
    (0, "well", 2, "ill", 4, "dead"),
    (0, "well", 5),
)


def fit(frame, model=ILLNESS_DEATH, **options):
    return curelib.fit(frame, model, method="aalen_johansen", **options)


def wandering(n, seed):
    """Histories with recovery, whole-number times, late entry and either starting state."""
    rng = np.random.default_rng(seed)
    histories = []
    for _ in range(n):
        history = [int(rng.choice([0, 0, 2])), str(rng.choice(["well", "ill"]))]
        while history[-1] != "dead":
            history.append(history[-2] + int(rng.integers(1, 5)))
            other = "ill" if history[-2] == "well" else "well"
            if (state := str(rng.choice([other, other, "dead", "cens"]))) == "cens":
                break
            history.append(state)
        histories.append(tuple(history))
    return stays_of(*histories)


def test_by_hand_with_ties_and_one_subject_left_in_a_state():
    result = fit(FIVE, times=[0, 1, 2, 4])
    close(pick(result, P, source="well", to="well"), [1, 0.6, 0.3, 0.3])
    close(pick(result, P, source="well", to="ill"), [0, 0.2, 0.3, 0])
    close(pick(result, P, source="well", to="dead"), [0, 0.2, 0.4, 0.7])
    close(pick(result, P, source="ill", to="ill"), [1, 1, 0, 0])
    close(pick(result, "cumulative_incidence", to="ill"), [0, 0.2, 0.5, 0.5])
    close(pick(result, "length_of_stay", source="well", to="ill"), [0, 0, 0.2, 0.8])
    where = {"source": "well", "to": "ill", "time": 2}
    close(pick(result, "cumulative_hazard", **where), [1 / 5 + 1 / 2])
    close(pick(result, "cumulative_hazard", "se", **where) ** 2, [4 / 125 + 1 / 8])
    close(pick(result, "cumulative_hazard", "se_aalen", **where) ** 2, [1 / 25 + 1 / 4])
    lone_death = pick(result, "cumulative_hazard", "upper", source="ill", time=2)
    close(lone_death, [np.exp(1.959964)], 1e-6)


def test_staying_well_has_the_errors_of_kaplan_meier():
    result = fit(FIVE, times=[2])
    where = {"source": "well", "to": "well"}
    close(pick(result, P, "se", **where) ** 2, [0.3**2 * (2 / (5 * 3) + 1 / (2 * 1))])
    close(pick(result, P, "se_aalen", **where) ** 2, [0.3**2 * (2 / 25 + 1 / 4)])


def test_without_censoring_the_errors_are_those_of_means():
    deaths = np.array([1.0, 2, 2, 3, 7, 9])
    frame = stays_of(*((0, "well", time, "dead") for time in deaths))
    result = fit(frame, model_of("well->dead"), times=[5])
    lived = np.minimum(deaths, 5)
    close(pick(result, "length_of_stay", to="well"), [lived.mean()])
    close(pick(result, "length_of_stay", "se", to="well"), [lived.std() / np.sqrt(6)])
    close(pick(result, P, "se", to="dead"), [(deaths <= 5).std() / np.sqrt(6)])


def test_occupancy_from_several_starting_states_counts_their_sampling_error():
    frame = stays_of(*[(0, "well", 9)] * 3, (0, "ill", 9), (0, "ill", 1, "dead"))
    result = fit(frame, times=[2])
    close(pick(result, "occupancy"), [0.6, 0.2, 0.2])
    close(pick(result, "occupancy", "se") ** 2, np.array([0.24, 0.16, 0.16]) / 5)


def test_late_entrants_are_at_risk_only_after_entry():
    frame = stays_of((50, "well", 60, "dead"), (55, "well", 70, "dead"), (60, "well", 80))
    result = fit(frame, model_of("well->dead"), times=[60, 70])
    close(pick(result, P, to="well"), [1 / 2, 1 / 4])
    close(pick(result, "occupancy", state="well"), [1 / 2, 1 / 4])


def test_a_coarse_grid_and_small_batches_change_nothing(monkeypatch):
    frame = wandering(60, seed=1)
    fine = fit(frame, RECOVERY, times=np.arange(0, 11.5, 0.5).tolist())
    monkeypatch.setattr(product_integral, "BATCH_CELLS", 100)
    coarse = fit(frame, RECOVERY, times=[10.5])
    for table in (P, "length_of_stay", "occupancy", "cumulative_hazard"):
        for column in ("estimate", "se", "se_aalen"):
            close(pick(coarse, table, column), pick(fine, table, column, time=10.5), 1e-12)


def test_a_time_that_misses_an_event_by_rounding_includes_it():
    frame = stays_of((0, "well", 0.1 + 0.2, "dead"), (0, "well", 1))
    result = fit(frame, model_of("well->dead"), times=[0.3, 0.1 + 0.2])
    close(pick(result, P, to="dead"), [0.5, 0.5])
    close(pick(fit(frame, model_of("well->dead"), landmark=0.3, times=[1]), P, to="dead"), [0])


@given(st.integers(3, 25), st.integers(0, 1000))
def test_probabilities_sum_to_one_inside_intervals_inside_the_unit_range(n, seed):
    table = fit(wandering(n, seed), RECOVERY).tables[P].dropna()
    assert ((table.lower >= 0) & (table.lower <= table.estimate)).all()
    assert ((table.estimate <= table.upper) & (table.upper <= 1)).all()
    close(table.groupby(["from", "time"]).estimate.sum(), 1.0)


def test_a_certainty_has_no_error_despite_rounding():
    result = fit(*cohorts.illness_death(), times=[45, 60])
    where = {"source": "Recurrence", "to": "Death"}
    assert set(pick(result, P, "lower", **where)) == {1}
    assert set(pick(result, P, "se", **where)) == {0}


def test_a_landmark_after_a_state_has_emptied():
    result = fit(FIVE, landmark=4, times=[5])
    assert np.isnan(pick(result, P, source="ill")).all()
    close(pick(result, P, source="well"), [1, 0, 0])
    assert "empty_state" in codes(result)


def test_each_group_gets_the_curves_of_its_own_subjects():
    frame, model = cohorts.competing_risks(120)
    both = fit(frame, model, group="arm", times=[1, 4])
    for arm, own in frame.groupby("arm"):
        alone = fit(own, model, times=[1, 4])
        for column in ("estimate", "se"):
            found = pick(both, "cumulative_incidence", column, group=arm)
            close(found, pick(alone, "cumulative_incidence", column))
        answer = both.predict({"covariates": {"arm": arm}, "times": [1, 4]}).to_dict()
        close(answer["occupancy"]["Relapse"], pick(alone, "cumulative_incidence", to="Relapse"))


def test_the_formula_and_cure_are_passed_over_with_a_notice_and_drop_no_one():
    frame, model = cohorts.illness_death(60)
    frame.loc[:9, "x1"] = np.nan
    result = fit(frame, model)
    assert result.document.transitions[0].at_risk == 60
    [notice] = [each for each in result.document.warnings if each.code == "settings_ignored"]
    assert "`formula`, `cure`" in notice.message


def test_the_default_grid_is_bounded_and_spans_follow_up():
    frame, model = cohorts.competing_risks(2000)
    times = pick(fit(frame, model), "cumulative_incidence", "time", to="Death")
    assert 90 < len(times) <= 102
    assert (times[0], times[-1]) == (0, frame.time.max())


def test_groups_share_the_default_grid_as_far_as_each_is_followed():
    result = fit(FIVE.assign(arm=FIVE["id"] % 2), group="arm")
    close(pick(result, "occupancy", "time", group="0", state="ill"), [0, 1, 2, 4, 5])
    close(pick(result, "occupancy", "time", group="1", state="ill"), [0, 1, 2, 4])


def test_times_past_follow_up_are_flagged():
    assert "past_follow_up" in codes(fit(FIVE, times=[6]))
    assert "past_follow_up" not in codes(fit(FIVE, times=[5]))


@pytest.mark.parametrize("method", ["aalen_johansen", "landmark_aalen_johansen", "km_weighted"])
def test_a_replicate_is_the_fit_to_repeated_subjects(method):
    frame, model = cohorts.illness_death(120)
    frame["side"] = frame.x1 > 0
    options = {"method": method, "landmark": 8, "times": [10, 20, 40], "group": "side"}
    replicate, copied = helpers.replicate_and_copy(frame, model, **options)
    close(replicate.values, helpers.table_estimates(copied))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"landmark": 5}, "no one is followed past 5"),
        ({"landmark": 2, "times": [1, 3]}, "1 is before the landmark"),
        ({"group": "absent"}, "absent"),
    ],
)
def test_options_that_cannot_be_met_are_refused(options, message):
    with pytest.raises(curelib.InputError, match=message):
        fit(FIVE, **options)


def test_too_many_groups_or_rows_are_refused():
    frame, model = cohorts.competing_risks(200)
    with pytest.raises(curelib.InputError, match="200 different values"):
        fit(frame, model, group="x")
    frame, model = cohorts.transplant(200)
    with pytest.raises(curelib.InputError, match="fewer times or groups"):
        fit(frame.assign(site=np.arange(200) % 20), model, group="site", times=list(range(1000)))


def test_events_without_a_time_point_to_the_method_that_takes_them():
    frame, model = cohorts.competing_risks(100)
    frame["bound"] = 20.0
    frame.loc[frame.index[frame.cause == 1][:2], "time"] = np.nan
    model["data"]["missing_time_before"] = "bound"
    with pytest.raises(curelib.InputError, match="2 have none"):
        curelib.fit(frame, model, method="landmark_aalen_johansen")


def test_gray_test_by_hand():
    # One event, among two subjects of each group: the score is 1/2 and its variance 1/4.
    frame = stays_of((0, "well", 1, "ill"), *[(0, "well", 2)] * 3, arm=list("aabb"))
    result = fit(frame, model_of("well->ill", "well->dead"), group="arm")
    close(pick(result, "gray_test", "statistic"), [1, None])
    close(pick(result, "gray_test", "df"), [1, 0])


def test_gray_test_keeps_its_level_with_three_groups_and_finds_a_difference():
    rng = np.random.default_rng(1)
    group = np.arange(150) % 3

    def statistic(share_of_cause):
        time, censoring = rng.exponential(size=150), rng.uniform(0, 2 + group)
        outcome = np.where(censoring < time, -1, 1 + (rng.random(150) > share_of_cause))
        return gray_test(np.minimum(time, censoring), outcome, group, 1).statistic

    assert np.mean([statistic(0.5) for _ in range(600)]) == pytest.approx(2, abs=0.25)
    assert statistic(0.1 + 0.4 * group) > 14


def test_gray_test_says_why_it_is_not_done_with_delayed_entry():
    frame = pd.concat([FIVE, stays_of((1, "well", 3)).assign(id=9)])
    table = fit(frame.assign(arm=frame["id"] % 2), group="arm").document.table("gray_test")
    assert not table.rows
    assert "delayed entry" in table.note
