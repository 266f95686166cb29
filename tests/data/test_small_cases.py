"""Cases that trip other programs, each fitted end to end and worked by hand."""

import numpy as np
import pytest

import curelib
from tests.cohorts import illness_death
from tests.data.builders import HEADER, codes, model, table

STAYS = model({"format": "stays"})


def occupancy(source, times, document=None, **query):
    """Rows are times; columns are Well, Ill and Dead."""
    answer = curelib.fit(source, document or model()).predict(times=times, **query)
    return np.transpose(list(answer.occupancy.values()))


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_an_event_at_time_zero():
    source = table(HEADER, "1,0,0,0,1", "2,0,1,5,0", "3,2,0,2,1", "4,5,0,5,0")
    assert_close(occupancy(source, [1, 2]), [[1 / 2, 1 / 4, 1 / 4], [1 / 4, 1 / 4, 1 / 2]])


def test_recurrence_and_death_on_one_day():
    source = table(HEADER, "1,3,1,3,1", "2,5,0,5,0")
    assert [move.events for move in curelib.fit(source, model()).document.transitions] == [1, 0, 1]
    assert_close(occupancy(source, [1.5, 3]), [[1, 0, 0], [1 / 2, 0, 1 / 2]])


def test_a_censoring_that_rounding_puts_before_an_event_is_still_at_risk():
    source = table(HEADER, "1,2,0,2,1", "2,1.999999999999,0,1.999999999999,0", "3,5,0,5,0")
    assert_close(occupancy(source, [3]), [[2 / 3, 0, 1 / 3]])


def test_durations_that_differ_by_rounding_tie_on_the_reset_clock():
    source = table(HEADER, "1,0.2,1,0.4,1", "2,0.1,1,0.3,0")
    baselines = curelib.fit(source, model(top={"clock": "reset"})).document.baselines
    assert baselines[-1].steps.cumulative_hazard == pytest.approx([1 / 2])


def test_one_subject_left_in_a_state():
    source = table(HEADER, "1,1,1,2,1", "2,3,1,6,0", "3,4,0,4,1")
    expected = [[2 / 3, 0, 1 / 3], [0, 1 / 3, 2 / 3]]
    assert_close(occupancy(source, [2, 5]), expected)


def test_a_landmark_that_empties_a_transition():
    source = table(HEADER, "1,1,1,6,1", "2,4,0,4,1", "3,8,0,8,0")
    found = occupancy(source, [5, 7], landmark=2)
    assert_close(found, [[1 / 2, 0, 1 / 2]] * 2)
    result = curelib.fit(source, model(), method="landmark_aalen_johansen", landmark=2, times=[7])
    rows = result.tables["transition_probabilities"].set_index(["from", "to"]).estimate
    assert_close(rows["Well"][["Well", "Ill", "Dead"]], [1 / 2, 0, 1 / 2])
    assert rows["Ill", "Dead"] == 1


def test_a_reporting_grid_coarser_than_the_events():
    source = table(HEADER, "1,1,1,2,1", "2,3,1,10,0", "3,4,0,4,1", "4,10,0,10,0")
    answer = curelib.fit(source, model()).predict(times=[10])
    assert_close([own[0] for own in answer.occupancy.values()], [1 / 4, 1 / 4, 1 / 2])
    assert_close([own[0] for own in answer.length_of_stay.values()], [18 / 4, 8 / 4, 14 / 4])


def test_a_subject_in_a_gap_is_not_at_risk():
    rows = "1,Well,,0,1", "1,Well,,3,6", "2,Well,Dead,0,2", "3,Well,Dead,0,4", "4,Well,,0,6"
    found = occupancy(table("id,from,to,entry,exit", *rows), [2, 4], STAYS)
    assert_close(found[:, 0], [2 / 3, 4 / 9])


def test_overlapping_stays_are_not_counted_twice():
    source = table("id,from,to,entry,exit", "1,Well,,0,3", "1,Well,Dead,2,6")
    with pytest.raises(curelib.InputError, match="overlaps"):
        curelib.fit(source, STAYS)


@pytest.mark.parametrize("baseline", ["cox", "weibull"])
def test_a_covariate_in_the_millions(baseline):
    frame, document = illness_death(n=300, baseline=baseline)
    plain = curelib.fit(frame, document, starts=1)
    large = curelib.fit(frame.assign(x1=frame.x1 * 1e6 + 5e7), document, starts=1)
    slopes = [fit.coefficients.query("term == 'x1'")[["estimate", "se"]] for fit in (plain, large)]
    np.testing.assert_allclose(slopes[1] * 1e6, slopes[0], rtol=1e-5)
    assert codes(large.document) == codes(plain.document)


def test_a_level_with_no_events():
    """In the limit level c leaves the risk sets: 1/(2+r) x r/(1+r) peaks at r = sqrt(2)."""
    rows = "1,1,a", "2,1,b", "3,0,a", "3,0,c", "4,0,c"
    data = {"format": "wide", "events": {"Dead": {"time": "time", "status": "dead"}}}
    result = curelib.fit(table("time,dead,x", *rows), model(data, "Well>Dead", {"formula": "x"}))
    b, c = result.document.coefficients
    assert b.estimate == pytest.approx(np.log(2) / 2, abs=1e-4)
    assert (c.flag, c.lower, c.upper) == ("infinite", None, None)
    assert "infinite_coefficient" in codes(result.document)


def test_one_row_is_predicted_with_the_levels_and_knots_of_the_fit():
    frame, document = illness_death(n=300, cure=None, formula="site + ns(x1, 3)")
    frame["site"] = np.resize(["a", "b", "c"], len(frame))
    stored = curelib.load(curelib.fit(frame, document).to_dict())
    patients = [
        {"covariates": {"site": site, "x1": x}} for site, x in zip("cab", (0.3, -2, 9), strict=True)
    ]
    alone = stored.predict(times=[10], **patients[0]).occupancy
    together = stored.predict(times=[10], patients=patients).patients
    assert_close(list(alone.values()), list(together[0].occupancy.values()))
    assert alone != together[1].occupancy
