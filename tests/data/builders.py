"""Small tables and models, written so that a test shows its whole input."""

import pytest

from curelib.base.errors import InputError
from curelib.data.cohort import CENSORED
from curelib.data.load import load_cohort
from curelib.spec.model import ModelSpec

ILLNESS_DEATH = "Well>Ill Well>Dead Ill>Dead"
EVENTS = {"Ill": {"time": "ill_time", "status": "ill"}, "Dead": {"time": "time", "status": "dead"}}
WIDE = {"format": "wide", "id": "id", "events": EVENTS}
HEADER = "id,ill_time,ill,time,dead"


def table(*rows):
    return "\n".join([*rows, ""]).encode()


def model(data=WIDE, transitions=ILLNESS_DEATH, top=None, **settings):
    pairs = [transition.split(">") for transition in transitions.split()]
    return {
        "states": list(dict.fromkeys(state for pair in pairs for state in pair)),
        "transitions": [{"from": source, "to": to} for source, to in pairs],
        "data": {**data, **settings},
        **(top or {}),
    }


def load(source, document=None, **keywords):
    return load_cohort(source, ModelSpec.parse(document or model()), **keywords)


def stays_of(cohort, document=None):
    """(id, from, to, entry, exit) for each stay, with None for censoring."""
    names, stays = (document or model())["states"], cohort.stays
    columns = (stays.subject, stays.state, stays.to, stays.entry, stays.exit)
    return [
        (cohort.ids[subject], names[state], None if to == CENSORED else names[to], entry, exit)
        for subject, state, to, entry, exit in zip(*columns, strict=True)
    ]


def stays(source, document=None):
    return stays_of(load(source, document), document)


def problems(source, document=None, **keywords):
    with pytest.raises(InputError) as caught:
        load(source, document, **keywords)
    return caught.value.problems


def refusal(source, document=None, **keywords):
    """The message of the only problem."""
    (problem,) = problems(source, document, **keywords)
    return problem.message


def codes(outcome):
    return [warning.code for warning in outcome.warnings]


def events(cohort, state):
    counts = next(count for count in cohort.report.events if count.state == state)
    return {key: value for key, value in counts.to_dict().items() if value and key != "state"}
