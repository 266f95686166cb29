"""Rubin's rules, worked by hand."""

import numpy as np
import pytest

from curelib.estimators.monte_carlo.rubin import chain_piece, pool, pool_chains
from curelib.result.document import Coefficient, Estimates


def estimates(*values):
    coefficients = [
        Coefficient(part="A->B", term=f"x{number}", kind="log_hazard_ratio", estimate=value)
        for number, value in enumerate(values)
    ]
    return Estimates(estimator="monte_carlo_em", follow_up=1.0, coefficients=coefficients)


def chains(draws, covariance):
    return [chain_piece(np.array([draw], float), covariance) for draw in draws]


def test_three_imputations():
    """Between is 1 and within 4/3: the total is 8/3, half of it missing, on 2 / 0.25 degrees."""
    pieces = chains([[1, 5], [2, 5], [3, 5]], np.array([[4 / 3, 0.5], [0.5, 1.0]]))
    result = pool_chains(estimates(2.0, 5.0), pieces)
    varied, steady = result.coefficients
    assert result.uncertainty.covariance == pytest.approx(np.array([[8 / 3, 0.5], [0.5, 1.0]]))
    assert varied.upper == pytest.approx(2 + 2.306004 * np.sqrt(8 / 3))
    assert varied.p == pytest.approx(0.2555, abs=1e-4)
    assert varied.missing_information == pytest.approx((1 + 2 / 11) / 2)
    assert steady.upper == pytest.approx(5 + 1.959964)
    assert steady.missing_information == pytest.approx(0, abs=1e-6)
    assert not result.warnings


def test_draws_from_one_chain_count_for_less():
    draws, within = np.arange(8.0)[:, None], np.full((2, 1, 1), 6.75)
    assert pool(draws, within, chains=8).degrees_of_freedom == pytest.approx([7 / 0.25])
    assert pool(draws, within, chains=2).degrees_of_freedom == pytest.approx([(8 / 1.75 - 1) * 4])


def test_an_imputation_without_an_estimate_is_left_out_for_that_coefficient_and_warned_of():
    result = pool_chains(estimates(2.0, 0.0), chains([[1, 0], [np.nan, 0], [3, 0]], np.eye(2)))
    assert [each.se for each in result.coefficients] == pytest.approx([2.0, 1.0])
    assert [each.code for each in result.warnings] == ["weakly_identified", "mostly_imputed"]


def test_without_any_covariance_there_are_no_standard_errors():
    result = pool_chains(estimates(2.0), chains([[1], [3]], None))
    assert (result.coefficients[0].se, result.uncertainty) == (None, None)
    assert [each.code for each in result.warnings] == ["weakly_identified"]
