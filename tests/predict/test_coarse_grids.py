"""The shortcuts for baselines with many jumps stay close to the grids that keep every jump."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import curelib
from curelib.predict import departures, predict
from curelib.predict.fitted import FittedModel
from curelib.predict.forecast import Forecast
from curelib.predict.history import History
from tests import cohorts
from tests.predict.documents import table
from tests.predict.test_renewal import chain


def test_merged_jumps_move_a_standard_error_by_under_two_percent(monkeypatch):
    frame, model = cohorts.transplant(1000, whole_days=False, cure=None, formula=None)
    model["transitions"] = [one | {"clock": "reset"} for one in model["transitions"]]
    document, query = curelib.fit(frame, model).document, {"times": [30, 100, 365]}
    merged = table(predict(document, query).intervals.se.occupancy)
    monkeypatch.setattr(departures, "MOST_COARSE_JUMPS", 10**6)
    kept = table(predict(document, query).intervals.se.occupancy)
    assert (merged != kept).any()
    likely = table(predict(document, query).occupancy) > 0.01
    assert_allclose(merged[likely], kept[likely], rtol=0.02)


@pytest.mark.parametrize("times", [[365, 3000], [1, 30, 3000]])
def test_an_even_grid_for_untied_jumps_keeps_the_documented_accuracy(times):
    document, ((a, p), (b, q), (c, r)) = chain(lambda rng: rng.weibull(0.7, 700) * 300)
    [solver] = Forecast(FittedModel.of(document), History((0,), (0,), 0), np.array(times)).solvers
    assert solver.is_even
    order = c.argsort()
    left_c = np.append(0, r[order].cumsum())
    exact = [p @ left_c[c[order].searchsorted(t - a[:, None] - b, "right")] @ q for t in times]
    assert_allclose(predict(document, {"times": times}).occupancy["D"], exact, atol=5e-5)
