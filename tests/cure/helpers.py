"""Small things that the engine's tests share."""

import numpy as np


def by_name(result, field="estimate"):
    return {(each.part, each.term): getattr(each, field) for each in result.document.coefficients}


def codes(result):
    return {warning.code for warning in result.document.warnings}


def message(result, code):
    return " ".join(each.message for each in result.document.warnings if each.code == code)


def column(result, field="estimate"):
    return np.array(list(by_name(result, field).values()), float)


def two_states(**settings):
    """Well -> Ill, from columns `time` and `status`."""
    return {
        "states": ["Well", "Ill"],
        "transitions": [{"from": "Well", "to": "Ill"}],
        "data": {"format": "wide", "events": {"Ill": {"time": "time", "status": "status"}}},
        **settings,
    }
