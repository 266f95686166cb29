import json

import pytest

from curelib import InputError
from curelib.result.provenance import model_sha256
from curelib.spec.model import ModelSpec
from curelib.spec.options import Options
from tests import shared
from tests.cohorts import illness_death_model, transitions

MOVES = ("Remission->Recurrence", "Remission->Death", "Recurrence->Death")
DEATHS = [{"transitions": MOVES[1:]}]


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"formla": "x1"}, "formla", "Did you mean 'formula'?"),
        ({"baseline": "weibul"}, "baseline", "'weibull'"),
        ({"states": ["Remission", "Recurrence", "Death", "Death"]}, "states", "2 times"),
        ({"states": ["Remission", "Recurrence", "Death", "Lost"]}, "states", "'Lost'"),
        ({"states": ["Death", "Remission", "Recurrence"]}, "states", "add a way out"),
        ({"states": ["a->b", "c"]}, "states.0", "'->'"),
        ({"transitions": transitions(*MOVES, MOVES[0])}, "transitions", "2 times"),
        ({"transitions": transitions(*MOVES, "Death->Death")}, "transitions.3", "its own state"),
        ({"transitions": transitions("Remission->Deth")}, "transitions.0.to", "mean 'Death'?"),
        ({"transitions": [{"from": "Remission"}]}, "transitions.0.to", "required"),
        ({"cure": {"non_cure_states": ["Relapse"]}}, "cure.non_cure_states", "not one of"),
        ({"cure": {"non_cure_states": ["Remission"]}}, "cure.non_cure_states", "everyone starts"),
        ({"ties": "efron"}, "ties", "use breslow"),
        ({"baseline": "piecewise"}, "transitions.0.cuts", "needs `cuts`"),
        ({"baseline": "piecewise", "cuts": [3, 2]}, "cuts", "increasing"),
        ({"cuts": [1]}, "cuts", "only a piecewise"),
        ({"ridge": -1}, "ridge", "greater than or equal to 0"),
        ({"shared_coefficients": DEATHS}, "shared_coefficients.0.transitions", "needs cox"),
        (
            {"baseline": "cox", "proportional_baselines": DEATHS},
            "proportional_baselines.0.transitions",
            "one clock",
        ),
    ],
)
def test_a_bad_model_names_the_field_and_the_remedy(changes, field, words):
    with pytest.raises(InputError) as caught:
        ModelSpec.parse(illness_death_model() | changes)
    assert any(each.field == field and words in each.message for each in caught.value.problems)


@pytest.mark.parametrize("options", [{"sead": 1}, {"starts": 0}, {"tolerance": float("nan")}])
def test_bad_options_name_the_key(options):
    with pytest.raises(InputError, match=f"^{next(iter(options))}: "):
        Options.parse(options)


def test_a_transition_inherits_what_it_does_not_set():
    model = illness_death_model("covariates")
    model["transitions"][0] |= {"formula": "", "baseline": "cox"}
    moves = ModelSpec.parse(model).graph.transitions
    assert [(m.formula, m.baseline, m.clock, m.cure_effect) for m in moves] == [
        ("", "cox", "forward", None),
        ("x1 + x2", "weibull", "forward", "covariates"),
        ("x1 + x2", "weibull", "reset", None),
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_model_file_opens_however_it_was_saved(tmp_path, encoding):
    path = tmp_path / "model.json"
    path.write_text(json.dumps(illness_death_model()), encoding)
    assert ModelSpec.parse(path) == ModelSpec.parse(illness_death_model())


def test_broken_json_is_located(tmp_path):
    path = tmp_path / "model.json"
    path.write_text('{\n "states": [,]}')
    with pytest.raises(InputError, match="line 2, column 13"):
        ModelSpec.parse(path)


def test_the_hash_follows_the_meaning_of_a_model():
    model = ModelSpec.parse(illness_death_model())
    assert model_sha256(ModelSpec.parse(model.to_dict())) == model_sha256(model)
    other = ModelSpec.parse(illness_death_model("separate"))
    assert model_sha256(other) != model_sha256(model)


@pytest.mark.parametrize(
    "name", ["e1684", "ebmt4", "ebmt4_published", "illness_death", "missing_times"]
)
def test_the_example_models_survive_a_round_trip(name):
    model = ModelSpec.parse(shared.model(name))
    assert ModelSpec.parse(model.to_dict()) == model
