import pytest

from curelib.base.errors import InputError
from curelib.spec.model import ModelSpec
from tests.data.builders import EVENTS, model


@pytest.mark.parametrize(
    ("settings", "field", "words"),
    [
        ({"events": {"Ill": EVENTS["Ill"]}}, "data.events", "add the columns of 'Dead'"),
        ({"events": {**EVENTS, "Deadd": EVENTS["Dead"]}}, "data.events", "Did you mean 'Dead'"),
        ({"events": {**EVENTS, "Well": EVENTS["Ill"]}}, "data.events", "no transition leads"),
        ({"from": "state"}, "data.from", "the wide format does not use it"),
        ({"levels": {"x": ["a", "a"]}}, "data.levels.x", "listed twice"),
        ({"format": "competing", "events": None}, "data.format", "cannot show Ill->Dead"),
        ({"encoding": "zlib"}, "data.encoding", "not an encoding"),
        ({"delimiter": "tab"}, "data.delimiter", "one character"),
        ({"missing_values": "NA"}, "data.missing_values", "list of codes"),
        ({"reference": {"x": None}}, "data.reference.x", "number or a text"),
        ({"status_codes": {"event": [1, 2], "censored": "2"}}, "data.status_codes", "'2'"),
        ({"format": "stays", "events": None, "codes": {"Ill": 1, "Dead": 1}}, "data.codes", "'1'"),
    ],
)
def test_settings_that_cannot_work(settings, field, words):
    with pytest.raises(InputError) as caught:
        ModelSpec.parse(model(**settings))
    (problem,) = caught.value.problems
    assert problem.field == field
    assert words in problem.message


def test_a_stored_model_reads_back_the_same():
    spec = ModelSpec.parse(model(missing_values={"x": [99, "99", 9.5]}, reference={"x": True}))
    assert ModelSpec.parse(spec.to_dict()).to_dict() == spec.to_dict()
    assert spec.data.missing_values == {"x": (99, "99", 9.5)}
