import json

import numpy as np
import pytest

import curelib
from curelib.analysis import Analysis
from curelib.base.seeds import stream
from curelib.inference.bootstrap import pool_replicates
from curelib.result.document import ResultDocument
from tests import cohorts
from tests.results import by_name, codes, column, message


@pytest.fixture(scope="module")
def fitted():
    frame, model = cohorts.illness_death(n=400, baseline="cox")
    return frame, model, curelib.fit(frame, model)


@pytest.mark.parametrize(
    "changes",
    [
        {"baseline": "cox"},
        {"baseline": "weibull", "effect": "covariates"},
        {"baseline": "cox", "cure": None, "ties": "efron"},
    ],
)
def test_a_replicate_is_the_fit_to_the_resampled_rows(changes):
    frame, model = cohorts.illness_death(n=300, **changes)
    analysis = Analysis(frame, model)
    values = analysis.replicate(analysis.run(), seed=7, number=3)["values"]
    drawn = analysis.cohort.ids[stream(7, "bootstrap", 3).integers(300, size=300)]
    sample = frame.set_index(frame["id"].astype(str)).loc[drawn.astype(str)].assign(id=range(300))
    refit = curelib.fit(sample.reset_index(drop=True), model)
    count = len(refit.document.coefficients)
    assert np.abs((values[:count] - column(refit)) / column(refit, "se")).max() < 0.01


def test_standard_errors_agree_with_the_information():
    result = curelib.fit(*cohorts.illness_death(n=1500, baseline="cox"))
    resampled = result.bootstrap(200, seed=1)
    assert column(resampled, "se") == pytest.approx(column(result, "se"), rel=0.25)
    assert list(column(resampled)) == list(column(result))
    assert (column(resampled, "lower") < column(result)).all()
    assert (column(result) < column(resampled, "upper")).all()
    fraction = resampled.document.cure.fraction
    assert fraction.se == pytest.approx(result.document.cure.fraction.se, rel=0.25)
    spread = np.std(resampled.document.uncertainty.draws, axis=0)
    ratios = spread / np.sqrt(np.diag(result.document.uncertainty.covariance))
    assert np.median(ratios[len(column(result)) :]) == pytest.approx(1, abs=0.15)
    assert codes(resampled) == codes(result)


def test_pieces_made_elsewhere_in_any_order_give_the_same_numbers(fitted):
    frame, model, result = fitted
    stored = ResultDocument.parse(json.loads(json.dumps(result.to_dict())))
    pieces = {n: Analysis(frame, model).replicate(stored, 5, n) for n in (3, 0, 2, 1)}
    in_order = json.loads(json.dumps([pieces[n] for n in range(4)], allow_nan=False))
    assert pool_replicates(stored, 5, in_order).to_dict() == result.bootstrap(4, seed=5).to_dict()
    assert result.bootstrap(4, seed=6).to_dict() != result.bootstrap(4, seed=5).to_dict()


def test_infinite_replicates_are_kept_and_counted(fitted):
    frame, model, _ = fitted
    died = np.flatnonzero((frame["death"] == 1) & (frame["rec"] == 0))
    frame = frame.assign(rare=((frame["death"] == 0) & (frame.index % 3 == 0)).astype(int))
    frame.loc[died[0], "rare"] = 1
    moves = [dict(move) for move in model["transitions"]]
    moves[1]["formula"] = "x1 + rare"
    resampled = curelib.fit(frame, model | {"transitions": moves}).bootstrap(40, seed=2)

    place = list(Analysis(frame, model).cohort.ids.astype(str)).index(str(frame["id"][died[0]]))
    missed = sum(place not in stream(2, "bootstrap", n).integers(400, size=400) for n in range(40))
    key = ("Remission->Death", "rare")
    assert by_name(resampled, "infinite_replicates")[key] == missed > 5
    assert (resampled.document.bootstrap.failed, resampled.document.bootstrap.infinite) == (
        0,
        missed,
    )
    assert by_name(resampled, "lower")[key] < -10
    assert by_name(resampled, "se")[key] < 1
    assert "rare (Remission->Death)" in message(resampled, "bootstrap_infinite")


def test_a_transition_whose_only_event_is_not_drawn_fails_no_replicate(fitted):
    frame, model, _ = fitted
    direct = np.flatnonzero((frame["death"] == 1) & (frame["rec"] == 0))
    frame = frame.assign(death=frame["death"].mask(frame.index.isin(direct[1:]), 0))
    resampled = curelib.fit(frame, model | {"formula": None}).bootstrap(12)
    assert resampled.document.bootstrap.failed == 0
    assert np.min(resampled.document.uncertainty.draws) == -30


def test_failed_replicates_are_counted_and_left_out(fitted):
    frame, model, result = fitted
    analysis = Analysis(frame, model)
    good = [analysis.replicate(result.document, 1, number) for number in range(3)]
    pooled = pool_replicates(result.document, 1, [*good, {"values": None}])
    assert (pooled.bootstrap.replicates, pooled.bootstrap.failed) == (4, 1)
    assert pooled.coefficients == pool_replicates(result.document, 1, good).coefficients
    assert "bootstrap_failures" in {warning.code for warning in pooled.warnings}
    with pytest.raises(curelib.InputError, match="Only 1 of 2"):
        pool_replicates(result.document, 1, [good[0], {"values": None}])
