"""Cure fits against independent programs."""

import pytest

import curelib
from tests import shared
from tests.results import by_name, codes


def expected(reference, field="estimate"):
    return {(each["part"], each["term"]): each[field] for each in reference["coefficients"]}


@pytest.mark.parametrize("name", ["ebmt4", "e1684"])
def test_maximum_and_standard_errors(name):
    reference = shared.reference(f"cure_{name}")
    result = curelib.fit(shared.data(name), shared.model(name))
    assert result.document.converged
    assert result.document.log_likelihood == pytest.approx(reference["log_likelihood"], abs=0.001)
    assert by_name(result) == pytest.approx(expected(reference), abs=0.002)
    assert by_name(result, "se") == pytest.approx(expected(reference, "se"), rel=0.01)
    assert not codes(result) & {"not_a_maximum", "multiple_maxima", "infinite_coefficient"}


def test_ebmt_posterior_cure_probabilities():
    reference = shared.reference("cure_ebmt4")["posterior_cure_probability"]
    result = curelib.fit(shared.data("ebmt4"), shared.model("ebmt4"), starts=1, variance="none")
    table = result.subjects()
    found = dict(zip(table["id"].astype(str), table["posterior_cure_probability"], strict=True))
    assert {key: found[key] for key in reference} == pytest.approx(reference, abs=0.0005)
    assert result.document.cure.zero_tail == 4311


def test_the_published_table_is_reproduced_and_is_not_a_maximum():
    reference = shared.reference("cure_ebmt4_published")
    model = shared.model("ebmt4_published")
    result = curelib.fit(shared.data("ebmt4"), model, **reference["options"])
    assert by_name(result) == pytest.approx(expected(reference), abs=0.02)
    assert result.document.log_likelihood == pytest.approx(reference["log_likelihood"], abs=0.01)
    assert "not_a_maximum" in codes(result)
    assert not result.document.converged


def test_default_options_climb_past_the_published_table():
    published = shared.reference("cure_ebmt4_published")["log_likelihood"]
    result = curelib.fit(shared.data("ebmt4"), shared.model("ebmt4_published"))
    assert result.document.log_likelihood > published + 1
    assert "multiple_maxima" in codes(result)
