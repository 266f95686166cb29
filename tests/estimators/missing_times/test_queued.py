import pytest

import curelib
from tests.estimators.missing_times.cohorts import untimed_cohort
from tests.service.api import as_csv
from tests.service.backends import backend
from tests.service.site import Site


def test_a_queued_fit_is_the_local_one_and_can_be_bootstrapped_and_predicted_from(tmp_path):
    frame, model = untimed_cohort(150, per_year=12)
    local = curelib.fit(frame, model).bootstrap(5, seed=7).to_dict()
    with backend("embedded", tmp_path) as settings, Site(**settings) as site:
        ann = site.user("ann")
        study = ann.new_study()
        fit = site.fitted(ann, study, ann.add_inputs(study, as_csv(frame), model))
        query = {"covariates": {"x": 0, "z": 1, "arm": "treated"}, "times": [24]}
        answer = ann.post(f"/fits/{fit}/results/latest/predictions", query)
        job = ann.bootstrap(fit, 5, seed=7)
        site.work()
        stored = ann.result(job)
    assert stored["estimator"] == "missing_times_em"
    for ours, theirs in zip(stored["coefficients"], local["coefficients"], strict=True):
        assert ours == pytest.approx(theirs, abs=1e-6)
    assert 0 < answer["intervals"]["se"]["cumulative_incidence"]["Relapse"][0] < 0.1
