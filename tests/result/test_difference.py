import copy

import pytest

import curelib
from curelib.result.difference import LISTED_MISMATCHES, check_rerun, compare_results
from curelib.result.document import ResultDocument
from tests import cohorts

FRAME, MODEL = cohorts.illness_death(150, baseline="cox")


@pytest.fixture(scope="module")
def fit():
    return curelib.fit(FRAME, MODEL, starts=1).document


def edited(document, path, change):
    """A copy with the value at a dotted path replaced by `change` of it."""
    stored = node = document.to_dict()
    *steps, last = (int(step) if step.isdigit() else step for step in path.split("."))
    for step in steps:
        node = node[step]
    node[last] = change(node[last])
    return ResultDocument.parse(stored)


def found(changes):
    return {change.path: (change.before, change.after) for change in changes}


def test_the_same_fit_by_someone_else_is_identical(fit):
    again = curelib.fit(FRAME, MODEL, starts=1).document
    again = edited(again, "provenance", lambda old: old | {"who": "b", "engine_version": "9"})
    difference = compare_results(fit, again)
    assert difference.identical
    assert [key for key, value in difference.to_dict().items() if value] == [
        "identical",
        "software",
    ]
    rerun = check_rerun(fit, again)
    assert (rerun.matched, rerun.largest_difference) == (True, 0)


def test_a_change_of_data_shows_in_the_counts_and_estimates(fit):
    other = curelib.fit(FRAME.iloc[:140], MODEL, starts=1).document
    difference = compare_results(fit, other)
    assert not difference.identical
    assert found(difference.data)["subjects.used"] == (150, 140)
    assert "sha256" in found(difference.data)
    assert difference.model == difference.options == []
    assert "cure_fraction.estimate" in found(difference.fit)
    changes = [
        new.estimate - old.estimate
        for old, new in zip(fit.coefficients, other.coefficients, strict=True)
    ]
    assert [each.change for each in difference.coefficients] == changes


def test_a_change_of_model_and_options_is_named_and_terms_are_matched_by_name(fit):
    model = copy.deepcopy(MODEL)
    model["transitions"].reverse()
    model["transitions"][0]["formula"] = "x2"
    other = curelib.fit(FRAME, model, starts=1, seed=4, checks=["prevalence"]).document
    difference = compare_results(fit, other)
    assert found(difference.model) == {"transitions.Recurrence->Death.formula": (None, "x2")}
    assert found(difference.options) == {"seed": (0, 4), "checks": ([], ["prevalence"])}
    assert {"prevalence", "observed_curves"} <= set(difference.tables)
    assert "at_risk" not in difference.tables
    gone = [
        (each.part, each.term, each.change) for each in difference.coefficients if not each.after
    ]
    assert gone == [("Recurrence->Death", "x1", None)]


@pytest.mark.parametrize(
    ("path", "small", "large"),
    [
        ("coefficients.1.estimate", 1e-6, 1e-3),
        ("coefficients.1.se", 1e-6, 1e-3),
        ("log_likelihood", 1e-4, 1e-2),
        ("cure.fraction.estimate", 1e-6, 1e-3),
        ("baselines.0.steps.cumulative_hazard.3", 1e-6, 1e-3),
        ("uncertainty.covariance.0.1", 1e-6, 1e-3),
        ("data_report.subjects.used", 0, 1),
    ],
)
def test_a_rerun_matches_only_within_the_tolerances(fit, path, small, large):
    near = check_rerun(fit, edited(fit, path, lambda value: value + small))
    assert near.matched
    assert near.largest_difference == pytest.approx(small, rel=1e-3)
    far = check_rerun(fit, edited(fit, path, lambda value: value + large))
    assert not far.matched
    assert list(found(far.mismatches)) == [path]


def test_flags_and_warning_codes_count_but_the_route_does_not(fit):
    assert not check_rerun(fit, edited(fit, "coefficients.1.flag", lambda _: "infinite")).matched
    assert not check_rerun(fit, edited(fit, "converged", lambda old: not old)).matched
    warned = edited(fit, "warnings", lambda _: [{"code": "a", "message": "One."}])
    assert not check_rerun(fit, warned).matched
    assert check_rerun(warned, edited(warned, "warnings.0.message", lambda _: "Two.")).matched
    assert check_rerun(fit, edited(fit, "iterations", lambda count: count + 1)).matched


def test_many_mismatches_are_counted_and_few_are_listed(fit):
    rerun = check_rerun(fit, curelib.fit(FRAME.iloc[:100], MODEL, starts=1).document)
    assert rerun.mismatch_count > len(rerun.mismatches) == LISTED_MISMATCHES
    assert len(rerun.model_dump_json()) < 5000
