import json

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

import curelib
from curelib.base.errors import InputError
from curelib.spec.design import Design
from curelib.spec.formula import variables
from tests.data.builders import model

FRAME = pd.DataFrame(
    {
        "x": [1.0, 2, 3, 4, 10],
        "arm": pd.Categorical(["no", "yes", "no", "yes", "no"], ["no", "yes"]),
        "stage": pd.Categorical([3, 1, 2, 3, 1], [3, 1, 2]),
    }
)


def test_factors_are_coded_against_their_reference():
    design = Design.freeze("x * arm + C(stage)", FRAME)
    assert design.terms == ["x", "arm[yes]", "C(stage)[1]", "C(stage)[2]", "x:arm[yes]"]
    assert design.matrix(FRAME)[:3].tolist() == [[1, 0, 0, 0, 0], [2, 1, 1, 0, 2], [3, 0, 0, 1, 0]]
    assert design.typical == {"x": 3, "arm": "no", "stage": "3"}


def test_a_column_can_be_a_factor_in_one_formula_and_a_number_in_another():
    assert Design.freeze("stage", FRAME).matrix(FRAME)[:, 0].tolist() == [3, 1, 2, 3, 1]


def test_no_formula_has_no_columns():
    assert Design.freeze(None, FRAME).matrix(FRAME).shape == (5, 0)


def test_centring_passes_over_missing_values():
    design = Design.freeze("center(x) + scale(x)", pd.DataFrame({"x": [1, np.nan, 3, 5]}))
    assert design.matrix(pd.DataFrame({"x": [7]})).tolist() == [[4, 2]]


def test_polynomials_are_orthonormal():
    matrix = Design.freeze("poly(x, 3)", FRAME).matrix(FRAME)
    np.testing.assert_allclose(matrix.T @ matrix, np.eye(3), atol=1e-12)


def test_a_spline_is_natural_with_knots_at_quantiles_and_linear_beyond():
    design = Design.freeze("ns(x, 2)", FRAME)
    natural = CubicSpline([1, 3, 10], np.eye(3)[:, 1:], bc_type="natural")
    expected = [natural(2.5), natural(7), natural(10) + 5 * natural(10, 1)]
    np.testing.assert_allclose(design.matrix(pd.DataFrame({"x": [2.5, 7, 15]})), expected)


def test_one_raw_row_matches_its_training_row_after_storage():
    design = Design.freeze("arm + C(stage) + ns(log(x), 3) + poly(x, 2)", FRAME)
    stored = Design.parse(json.loads(json.dumps(design.to_dict())))
    row = pd.DataFrame([{"arm": "Yes", "stage": 1.0, "x": 2}])
    np.testing.assert_allclose(stored.matrix(row)[0], design.matrix(FRAME)[1])


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"x": 1, "arm": "maybe"}, "no level 'maybe'. Its levels are 'no', 'yes'"),
        ({"x": 1, "arm": None}, "'arm' has a missing value"),
        ({"x": None, "arm": "no"}, "'x' has a missing"),
        ({"x": "old", "arm": "no"}, "must be a number"),
        ({"x": -1, "arm": "no"}, "sqrt.x. needs values of zero or more"),
        ({"x": 1e300, "arm": "no"}, "too large"),
        ({"arm": "no"}, "'x' is needed"),
    ],
)
def test_values_that_cannot_be_used(row, words):
    with pytest.raises(InputError, match=words):
        Design.freeze("arm + sqrt(x) + poly(x, 2)", FRAME).matrix(pd.DataFrame([row]))


@pytest.mark.parametrize(
    ("formula", "words"), [("ns(x, 5)", "at least 6 different"), ("log(arm)", "is a factor")]
)
def test_formulas_that_the_data_cannot_support(formula, words):
    with pytest.raises(InputError, match=words):
        Design.freeze(formula, FRAME)


@pytest.mark.parametrize(
    ("formula", "terms", "row"),
    [
        ("I(x / 10) + I(x^2) + log(x + 1)", None, [0.3, 9, np.log(4)]),
        ("I(1 - x / 2) + I(-x^2) + I(2^x^2) + I(x >= 3)", None, [-0.5, -9, 512, 1]),
        ("I(x / (stage + 2)^2) + log2(x + 5)", None, [3 / 16, 3]),
        ("factor(stage)", ["factor(stage)[1]", "factor(stage)[2]"], [0, 1]),
        (
            "cut(x, c(0, 2, 3, 99))",
            ["cut(x, c(0, 2, 3, 99))[2-3]", "cut(x, c(0, 2, 3, 99))[>3]"],
            [1, 0],
        ),
        ("cut(x, c(3), right = FALSE)", ["cut(x, c(3), right = FALSE)[>=3]"], [1]),
        ("x:each(arm)", ["x:arm[no]", "x:arm[yes]"], [3, 0]),
        ("x:each(cut(x, c(2)))", ["x:cut(x, c(2))[<=2]", "x:cut(x, c(2))[>2]"], [0, 3]),
    ],
)
def test_what_r_users_type(formula, terms, row):
    stored = Design.parse(Design.freeze(formula, FRAME).to_dict())
    assert terms in (None, stored.terms)
    np.testing.assert_allclose(
        stored.matrix(pd.DataFrame([{"x": 3, "arm": "no", "stage": 2}])), [row]
    )


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("I(1 / (x - 2))", "undefined or too large for 1"),
        ("cut(x, c(50))", "every value in one group"),
        ("cut(x, c(5, 6))", "no value in the group 5-6"),
        ("I(x * arm)", "'arm' is a factor"),
        ("arm:each(x)", "each.factor.x"),
    ],
)
def test_arithmetic_and_groups_that_the_data_cannot_support(formula, words):
    with pytest.raises(InputError, match=words):
        Design.freeze(formula, FRAME)


def test_computed_terms_simulate_fit_and_predict_as_computed_columns_do():
    def with_columns(frame):
        return frame.assign(a=frame.age / 10, b=np.log(frame.pgr + 1), c=1.0 * (frame.age > 60))

    random = np.random.default_rng(2)
    covariates = with_columns(
        pd.DataFrame(random.integers(0, 90, (300, 2)), columns=["age", "pgr"])
    )
    data = {"format": "wide", "events": {"Dead": {"time": "time", "status": "dead"}}}
    outcomes = []
    for formula in ("I(age / 10) + log(pgr + 1) + cut(age, c(60))", "a + b + c"):
        document = model(data, "Well>Dead", {"formula": formula, "baseline": "exponential"})
        effects = dict(zip(Design.freeze(formula, covariates).terms, [0.2, -0.3, 0.5], strict=True))
        frame = curelib.simulate(
            document, {"Well->Dead": {"log_rate": -1, **effects}}, covariates, censoring=5, seed=1
        )
        stored = curelib.load(curelib.fit(frame, document).to_dict())
        patient = with_columns(pd.DataFrame({"age": [65], "pgr": [3]})).iloc[0]
        used = patient[list(variables(formula))]
        outcomes.append(stored.predict(covariates=used, times=[1]).occupancy["Dead"])
    assert 0.1 < outcomes[0][0] < 0.9
    np.testing.assert_allclose(*outcomes)
