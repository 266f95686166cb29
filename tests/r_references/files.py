"""The stored cohorts with their models, and R's recorded answers."""

import json
from pathlib import Path

import pandas as pd

from tests.cohorts import transitions
from tests.results import close, column

FOLDER = Path(__file__).parent
MODELS = {
    "illness_death": {
        "states": ["Well", "Ill", "Dead"],
        "transitions": transitions("Well->Ill", "Well->Dead", "Ill->Dead"),
        "data": {"format": "stays"},
    },
    "competing": {
        "states": ["Well", "Relapse", "Death"],
        "transitions": transitions("Well->Relapse", "Well->Death"),
        "data": {"format": "competing", "causes": {"Relapse": 1, "Death": 2}},
    },
    "panel": {
        "states": ["Well", "Ill", "Dead"],
        "transitions": transitions("Well->Ill", "Well->Dead", "Ill->Well", "Ill->Dead"),
        "data": {"format": "panel"},
    },
}


def cohort(name, **changes):
    """A data frame and its model. Keyword arguments replace the model's top-level keys."""
    return pd.read_csv(FOLDER / "cohorts" / f"{name}.csv"), MODELS[name] | changes


def answer(name):
    """What `scripts/<name>.R` gave."""
    return json.loads((FOLDER / "answers" / f"{name}.json").read_text())


def assert_coefficients(result, parts, expected, tolerance):
    """The estimates and standard errors of these parts, in order, are R's."""
    for field in ("estimate", "se"):
        found = [value for part in parts for value in column(result, field, part)]
        close(found, expected[field], tolerance)


def transition(result, name):
    return next(each for each in result.document.transitions if each.name == name)
