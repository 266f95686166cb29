import numpy as np
import pandas as pd
import pytest

from tests.data.builders import HEADER, codes, events, load, model, problems, refusal, table


def registry(**columns):
    rows = (
        f"{number},{number},0,{number},1," + ",".join(map(str, values))
        for number, values in enumerate(zip(*columns.values(), strict=True), start=1)
    )
    return table(",".join([HEADER, *columns]), *rows)


def using(formula, **settings):
    return model(top={"formula": formula}, **settings)


def levels(cohort, name="x"):
    return list(cohort.covariates[name].cat.categories)


def test_the_reference_is_the_first_in_sorted_order_unless_named():
    source = registry(x=["b", " None ", "c", "b"])
    assert levels(load(source, using("x"))) == ["None", "b", "c"]
    assert levels(load(source, using("x", reference={"x": "c"}))) == ["c", "None", "b"]
    assert "Choose one of 'None', 'b', 'c'" in refusal(source, using("x", reference={"x": "d"}))


def test_numbers_become_a_factor_by_c_or_by_a_reference():
    source = registry(x=["10", "2.0", "1", "2"])
    assert load(source, using("x")).covariates.x.tolist() == [10, 2, 1, 2]
    assert levels(load(source, using("C(x)"))) == ["1", "2", "10"]
    assert levels(load(source, using("x", reference={"x": 2.0}))) == ["2", "1", "10"]


@pytest.mark.parametrize("spellings", [["007", "07", "7"], ["1.1", "1.10", "1.2"]])
def test_codes_that_only_look_like_one_number_stay_apart(spellings):
    assert levels(load(registry(x=spellings), using("C(x)"))) == spellings


def test_true_and_false_are_one_and_zero():
    assert load(registry(x=["TRUE", "false", "True"]), using("x")).covariates.x.tolist() == [
        1,
        0,
        1,
    ]


def test_a_word_among_numbers_is_not_a_level():
    source = registry(x=[61, 55, "unknown", 70])
    assert "Row 4 (id '3'), column 'x': 'unknown' is not a number" in refusal(source, using("x"))
    assert load(source, using("x", missing_values=["Unknown"])).ids.tolist() == [1, 2, 4]


def test_levels_that_differ_in_case_or_spaces_are_pointed_out():
    cohort = load(registry(x=["No TCD", "no tcd", "NoTCD", "TCD"]), using("x"))
    assert codes(cohort) == ["similar_levels"]
    assert "'No TCD', 'NoTCD', 'no tcd'" in cohort.warnings[0].message


@pytest.mark.parametrize("missing", ["", "NA", ".", " ", "99", "99.0"])
def test_a_missing_value_drops_the_subject_and_is_counted(missing):
    source = registry(x=[1, missing, 3], y=["a", "b", "a"])
    cohort = load(source, using("x", missing_values={"X": [99]}))
    assert cohort.ids.tolist() == [1, 3]
    assert (cohort.report.missing_values, codes(cohort)) == ({"x": 1}, ["missing_covariates"])
    assert events(cohort, "Dead") == {"read": 3, "used": 2, "subject_left_out": 1}


def test_missing_values_can_be_an_error_or_kept_for_imputation():
    source = registry(x=[1, "", 3], y=["a", "b", "NA"])
    found = problems(source, using("x + y", missing_covariates="error"))
    assert [(problem.row, problem.column) for problem in found] == [(3, "x"), (4, "y")]
    kept = load(source, using("x + y", missing_covariates="impute")).covariates
    assert kept.isna().to_numpy().tolist() == [[False, False], [True, False], [False, True]]


def test_na_can_be_declared_a_level():
    assert levels(load(registry(x=["NA", "ZA"]), using("x", not_missing=["NA"]))) == ["NA", "ZA"]


def test_a_missing_code_for_all_columns_never_hides_a_time_or_an_id():
    source = table(f"{HEADER},x", "99,5,0,5,1,1", "2,6,0,6,1,2", "3,7,0,7,1,99")
    assert load(source, using("x", missing_values=[99])).ids.tolist() == [2, 99]
    message = refusal(table(HEADER, "1,99,0,120,1"), model(missing_values=[99]))
    assert "'99' may be a time or the code" in message


def test_a_level_seen_only_in_dropped_subjects_is_no_level():
    source = registry(x=list("abcab"), y=[1, 5, "", 2, 3])
    assert levels(load(source, using("x + y"))) == ["a", "b"]
    assert "is left out" in refusal(source, using("x + y", reference={"x": "c"}))


def test_a_group_column_is_loaded_on_request():
    assert levels(load(registry(x=list("ba")), extra_columns=["x"])) == ["a", "b"]


@pytest.mark.parametrize("values", [[3, 3, 3], ["a", "a", "a"], [0, 0, ""]])
def test_a_constant_covariate_is_refused(values):
    assert "'x' is constant" in refusal(registry(x=values), using("x"))


@pytest.mark.parametrize("scale", [1e-8, 1, 1e9])
def test_collinearity_is_found_on_any_scale(scale):
    a, b, c = np.random.default_rng(1).normal(size=(3, 12))
    source = registry(a=a * scale, b=b + 1e6, c=c, d=2 * a - c + 5)
    assert load(source, using("a + b + c")).size == 12
    assert "'d' is collinear with 'a', 'c'," in refusal(source, using("a + b + c + d"))


def test_an_empty_cell_of_an_interaction_is_left_to_the_fit():
    assert load(registry(x=list("aabba"), y=list("cdccd")), using("x * y")).size == 5


def test_a_function_outside_its_domain_is_named():
    assert "log(x) needs values above zero" in refusal(registry(x=[0, 1, 2]), using("log(x)"))


def test_dates_are_not_a_factor():
    days = pd.date_range("2020-01-01", periods=4).date
    assert "'x' holds dates" in refusal(registry(x=days), using("x"))


def test_entry_time_is_not_for_the_cure_formula():
    document = model(top={"cure": {"non_cure_states": ["Ill"], "formula": "entry_time"}})
    assert "remove entry_time" in refusal(registry(x=[1, 2]), document)


def test_levels_set_the_order_and_a_reference_outranks_them():
    source, order = registry(x=[">50", "<=20", "20-50"]), ["<=20", "20-50", ">50"]
    assert levels(load(source, using("x", levels={"x": [*order, "unused"]}))) == order
    chosen = using("x", levels={"x": order}, reference={"x": ">50"})
    assert levels(load(source, chosen)) == [">50", "<=20", "20-50"]
    assert "also has the levels '>50'" in refusal(source, using("x", levels={"x": order[:2]}))
    assert levels(load(registry(x=[1, 2, 3]), using("x", levels={"x": [3, 1, 2]}))) == list("312")


@pytest.mark.parametrize(
    ("pair", "is_alike"),
    [
        *[(("Male", other), True) for other in ("Male.", "\uff2d\uff41\uff4c\uff45", "male\u3002")],
        *[(pair, False) for pair in (("ER+", "ER-"), ("<5", ">5"), ("T1.5", "T15"), ("A", "A-"))],
    ],
)
def test_levels_that_differ_by_a_stray_mark_or_letter_width(pair, is_alike):
    assert codes(load(registry(x=pair), using("x"))) == ["similar_levels"] * is_alike


@pytest.mark.parametrize(
    ("formula", "warns"),
    [("x:f", True), ("f + f:x", True), ("x + x:f", False), ("x * f", False), ("x:each(f)", False)],
)
def test_a_reference_slope_that_is_fixed_at_zero_is_pointed_out(formula, warns):
    cohort = load(registry(x=[1, 2, 4, 3], f=list("abab")), using(formula))
    assert codes(cohort) == ["reference_slope_fixed"] * warns
