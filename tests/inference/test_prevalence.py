"""Observed against expected prevalence."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import curelib
from curelib.data.load import load_cohort
from curelib.inference.prevalence import prevalence
from curelib.spec.model import ModelSpec
from tests import cohorts
from tests.predict.documents import exponential, stored


def by_time(table, column):
    frame = pd.DataFrame(table.rows, columns=table.columns)
    return frame[column].to_numpy(float).reshape(frame.time.nunique(), -1)


def test_panel_data_count_the_dead_for_ever_and_the_living_to_their_last_visit():
    document = stored({"A->B": exponential(0.5), "B->D": exponential(0.2)})
    model = ModelSpec.parse(document.model.to_dict() | {"data": {"format": "panel"}})
    visits = [(1, 0, "A"), (1, 2, "B"), (2, 0, "A"), (2, 1, "B"), (2, 1.5, "D")]
    visits += [(3, 0, "B"), (3, 4, "B")]
    cohort = load_cohort(pd.DataFrame(visits, columns=["id", "time", "state"]), model)
    found = prevalence(cohort, document, [0, 1, 2, 3])
    assert_allclose(by_time(found, "observed_count"), [[2, 1, 0], [1, 2, 0], [0, 2, 1], [0, 1, 1]])
    in_a = 2 / 3 * np.exp(-0.5 * np.arange(4))
    assert_allclose(by_time(found, "expected_count")[:, 0], in_a * [3, 3, 3, 2])


def test_it_tells_a_cure_fit_from_one_that_misses_the_plateau():
    def largest_gap(**changes):
        frame, model = cohorts.illness_death(1500, **changes)
        document = curelib.fit(frame, model, starts=1).document
        found = prevalence(load_cohort(frame, document.model), document, [5, 15, 30, 60])
        return np.abs(by_time(found, "observed") - by_time(found, "expected")).max()

    assert largest_gap() < 0.025 < 0.05 < largest_gap(cure=None)


def test_fine_gray_is_set_against_first_events():
    frame, model = cohorts.illness_death(400, formula=None)
    result = curelib.fit(frame, model, method="fine_gray", checks=["prevalence"], times=[5, 30])
    table = result.document.table("prevalence")
    assert_allclose(by_time(table, "observed"), by_time(table, "expected"), atol=0.01)
