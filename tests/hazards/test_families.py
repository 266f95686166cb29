import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from curelib.base.errors import InputError
from curelib.hazards.families import FAMILIES, choose_knots, cuts_at_risk, family
from curelib.hazards.families.tails import NEAR_NORMAL
from tests.hazards.examples import EXAMPLES

TIMES = np.array([0.05, 0.7, 1.9, 4.2, 11.0])


def test_every_family_has_an_example():
    assert EXAMPLES.keys() == FAMILIES.keys()


def prentice(mu, sigma, q):
    return stats.gengamma(q**-2, q / sigma, scale=np.exp(mu) * (q**2) ** (sigma / q))


@pytest.mark.parametrize(
    ("name", "parameters", "law"),
    [
        ("exponential", [np.log(0.25)], stats.expon(scale=4)),
        ("weibull", [np.log(3**-1.5), np.log(1.5)], stats.weibull_min(1.5, scale=3)),
        ("gompertz", [np.log(0.1), 0.2], stats.gompertz(0.5, scale=5)),
        ("loglogistic", [np.log(3), np.log(1.5)], stats.fisk(1.5, scale=3)),
        ("lognormal", [np.log(3), np.log(0.8)], stats.lognorm(0.8, scale=3)),
        ("gengamma", [1.0, np.log(0.8), 0.6], prentice(1.0, 0.8, 0.6)),
        ("gengamma", [1.0, np.log(2.0), -1.3], prentice(1.0, 2.0, -1.3)),
        ("gengamma", [np.log(3), np.log(0.8), 0.0], stats.lognorm(0.8, scale=3)),
        ("gengamma", [np.log(3), -np.log(1.5), 1.0], stats.weibull_min(1.5, scale=3)),
    ],
)
def test_agrees_with_the_distribution(name, parameters, law):
    assert_allclose(family(name).cumulative_hazard(parameters, TIMES), -law.logsf(TIMES), 1e-9)
    expected = law.logpdf(TIMES) - law.logsf(TIMES)
    assert_allclose(family(name).log_hazard(parameters, TIMES), expected, 1e-9)


def test_piecewise_by_hand():
    piecewise, parameters = family("piecewise", [2, 4.5]), np.log([0.1, 3, 0.5])
    assert piecewise.parameter_names == ("log_rate", "after_2", "after_4.5")
    times = [1, 2, 3, 4.5, 6.5]
    assert_allclose(np.exp(piecewise.log_hazard(parameters, times)), [0.1, 0.1, 0.3, 0.3, 0.05])
    assert_allclose(piecewise.cumulative_hazard(parameters, times), [0.1, 0.2, 0.5, 0.95, 1.05])


def test_spline_by_hand():
    # With knots 0, 1, 2 the third column is (x - 1)+^3 - x+^3 / 2 - (x - 2)+^3 / 2.
    x = np.array([-1.0, 0.5, 1.5, 4.0])
    cubes = np.array([0.0, -0.0625, -1.5625, -9.0])
    found = family("rp2", [0, 1, 2]).cumulative_hazard([-1, 2, 0.3], np.exp(x))
    assert_allclose(np.log(found), -1 + 2 * x + 0.3 * cubes, atol=1e-12)


def test_a_spline_that_falls_is_not_valid():
    spline = family("rp2", [0, 1, 2])
    assert spline.is_valid(np.array([-1, 2, 0.3]))
    assert not spline.is_valid(np.array([-1, 2, 0.7]))
    assert spline.log_hazard([-1, 2, 0.7], 50.0) == -np.inf


@pytest.mark.parametrize("name", EXAMPLES)
def test_hazard_is_the_slope_of_the_cumulative_hazard(name):
    knots, parameters = EXAMPLES[name]
    baseline = family(name, knots)
    above, below = (baseline.cumulative_hazard(parameters, TIMES + h, 0.4) for h in (1e-6, -1e-6))
    hazard = np.exp(baseline.log_hazard(parameters, TIMES, 0.4))
    assert_allclose(hazard, (above - below) / 2e-6, 1e-6)


@pytest.mark.parametrize("name", EXAMPLES)
def test_covariates_multiply_the_hazard_or_stretch_time(name):
    knots, parameters = EXAMPLES[name]
    baseline = family(name, knots)
    both = baseline.cumulative_hazard(parameters, TIMES, np.log([[1.0], [2.0]]))
    assert baseline.proportional == (name not in ("loglogistic", "lognormal", "gengamma"))
    stretched = baseline.cumulative_hazard(parameters, TIMES / 2)
    assert_allclose(both[1], 2 * both[0] if baseline.proportional else stretched)


@pytest.mark.parametrize("name", EXAMPLES)
def test_extreme_times_give_no_nan(name):
    knots, parameters = EXAMPLES[name]
    baseline, times = family(name, knots), np.append(0.0, np.logspace(-100, 100, 401))
    cumulative = baseline.cumulative_hazard(parameters, times)
    assert cumulative[0] == baseline.cumulative_hazard(parameters, 0.0) == 0
    assert (cumulative[1:] >= cumulative[:-1] * (1 - 1e-12)).all()
    assert not np.isnan(baseline.log_hazard(parameters, times)).any()


def test_gompertz_with_no_shape_is_exponential():
    assert_allclose(family("gompertz").cumulative_hazard([np.log(0.2), 0.0], TIMES), 0.2 * TIMES)


@pytest.mark.parametrize("q", [-9.0, -1.0, -0.1, -0.015, -1e-5, 1e-9, 0.003, 0.019, 0.3, 2.0])
@pytest.mark.parametrize("z", [-1.0, 0.01, 3.0, 18.0, 60.0])
def test_gengamma_hazard_agrees_with_quadrature_near_the_normal_and_in_the_tail(q, z):
    # 1 / hazard is the integral of f(z + s) / f(z), which neither underflows nor cancels.
    slope = z * special.exprel(q * z)
    width = 1 / max(slope, 1.0)

    def ratio(u):
        s = u * width
        x = min(q * s, 300.0)
        remainder = 0.5 + x / 6 + x**2 / 24 if abs(x) < 1e-4 else (np.expm1(x) - x) / x**2
        return np.exp(-slope * s - np.exp(q * z) * s**2 * remainder)

    mills = width * integrate.quad(ratio, 0, np.inf, epsabs=0, epsrel=1e-11)[0]
    found = family("gengamma").log_hazard([0.0, 0.0, q], np.exp(z)) + z
    assert found == pytest.approx(-np.log(mills), abs=1e-8)


@pytest.mark.parametrize("sign", [1, -1])
def test_gengamma_is_continuous_where_its_formula_changes(sign):
    times = np.exp(np.linspace(-4, 4, 41))
    inside, outside = (
        family("gengamma").cumulative_hazard([0, 0, sign * NEAR_NORMAL * step], times)
        for step in (1 - 1e-13, 1 + 1e-13)
    )
    assert_allclose(inside, outside, rtol=0, atol=1e-12)


def test_knots_are_quantiles_of_log_event_times():
    assert_allclose(choose_knots("rp2", np.exp([5.0, 0.0, 1.0, 2.0])), [0, 1.5, 5])
    assert choose_knots("piecewise", TIMES, (1.0, 2.0)) == (1.0, 2.0)
    assert choose_knots("weibull", TIMES) == ()


@pytest.mark.parametrize(
    ("times", "message"),
    [([1, 2, 2, 3], "4 or more different times"), ([1] * 20 + [2, 3, 4], "knots .* coincide")],
)
def test_events_that_cannot_place_the_knots_are_refused(times, message):
    with pytest.raises(InputError, match=message):
        choose_knots("rp3", np.array(times, float))


def test_intervals_in_which_no_one_is_at_risk_are_merged():
    entry, exit = np.array([1.0, 1.5, 6.0]), np.array([2.5, 4.0, 7.0])
    assert cuts_at_risk([1, 2, 4, 5, 7, 9], entry, exit) == (2, 5)


def test_gammas_of_a_falling_spline_are_still_evaluated():
    found = family("rp1", [0, 1]).cumulative_hazard([0.5, -2.0], TIMES)
    assert_allclose(found, np.exp(0.5) * TIMES**-2)
