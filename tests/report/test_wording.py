import math

import pytest

from curelib.report import wording


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (None, "-"),
        (-0.0, "0"),
        (0.012345, "0.0123"),
        (0.99996, "1.00"),
        (-12.345, "-12.3"),
        (123456.7, "123457"),
        (3.2e-7, "3.20e-07"),
    ],
)
def test_a_number_keeps_three_significant_digits(value, text):
    assert wording.number(value) == text


@pytest.mark.parametrize(
    ("ratios", "texts"),
    [
        ([1.234, 1.003, 1.5], ["1.23", "1.00", "1.50"]),
        ([1.012, 1.003, 1.021], ["1.012", "1.003", "1.021"]),
        ([1.0000003, 1.0000001, 1.0000005], ["1.00000030", "1.00000010", "1.00000050"]),
        ([0.5, 0.004567, 54.32], ["0.50", "0.0046", "54.3"]),
    ],
)
def test_a_ratio_and_its_limits_get_the_digits_that_their_size_needs(ratios, texts):
    assert wording.ratios([math.log(each) for each in ratios]) == texts


def test_a_ratio_beyond_a_float_does_not_overflow():
    assert wording.ratios([0.0, -900.0, 900.0, None]) == ["1.00", "0", "infinity", "-"]


def test_control_characters_are_spelled_out_and_other_text_is_kept():
    assert wording.printable("a\x1b[2J\r\x9b\u202eé漢\n") == "a\\x1b[2J\\r\\x9b\\u202eé漢\n"
    assert wording.one_line("a\nb\tc") == "a b c"


def test_cells_by_type():
    values = [True, 1234, 1234.0, 1234.567, 0.5, None, "007"]
    expected = ["yes", "1,234", "1,234", "1234.57", "0.500", "-", "007"]
    assert [wording.cell(value) for value in values] == expected
    assert [wording.p_value(p) for p in (0.0009, 0.0496)] == ["<0.001", "0.050"]
