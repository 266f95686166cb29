"""Results written by hand, so that predictions can be checked against known parameters."""

import numpy as np
import pandas as pd

from curelib.hazards.families import family
from curelib.result.document import ResultDocument
from curelib.spec.design import Design
from curelib.spec.model import ModelSpec
from tests.cohorts import transitions

TRAINING = pd.DataFrame({"x": np.linspace(-2, 2, 9), "entry_time": np.linspace(1, 9, 9)})
REPORT = {
    "sha256": "",
    "reading": {"format": "data_frame"},
    "rows": 0,
    "subjects": {"read": 0, "used": 0},
    "events": [],
    "transitions": [],
    "stays": 0,
}
PROVENANCE = {
    "data_sha256": "",
    "model_sha256": "",
    "options": {},
    "seed": 0,
    "engine_version": "",
    "libraries": {},
}


def model_of(hazards, non_cure=None, effect="proportional"):
    """The model document for `stored`'s arguments."""
    states = list(dict.fromkeys(state for name in hazards for state in name.split("->")))
    moves = transitions(*hazards)
    for move, hazard in zip(moves, hazards.values(), strict=True):
        move |= {key: hazard[key] for key in ("baseline", "clock", "cuts") if key in hazard}
        if formula := " + ".join(name for name in TRAINING if name in hazard):
            move["formula"] = formula
    model = {"states": states, "transitions": moves, "data": {"format": "stays", "id": "id"}}
    if non_cure:
        model["cure"] = {"non_cure_states": non_cure, "effect": effect}
    return model


def stored(hazards, non_cure=None, cure_odds=1.0, zero_tail=None, **fields):
    """A result with these hazards, each a dict of settings and values.

    A hazard has `jumps` ({time: size}), or a `baseline` and its parameters by name; optionally
    `clock`, `cuts`, `cured_jumps`, and the coefficients `x`, `entry_time` and `cured`.
    """
    model = ModelSpec.parse(model_of(hazards, non_cure))
    parts = {"coefficients": [], "baselines": [], "designs": [Design()], "hazards": []}

    def add(part, term, value):
        entry = {"part": part, "term": term, "kind": "baseline", "estimate": value}
        parts["coefficients"].append(entry | {"flag": "not_estimable" if value is None else None})
        return len(parts["coefficients"]) - 1

    for move, hazard in zip(model.graph.transitions, hazards.values(), strict=True):
        design = Design.freeze(move.formula, TRAINING)
        parts["designs"].append(design)
        predictor = {
            "design": len(parts["designs"]) - 1,
            "coefficients": [add(move.name, term, hazard[term]) for term in design.terms],
            "centre": [0.0] * len(design.terms),
        }
        for cured in (False, True) if move.cure_effect else (False,):
            if not cured or "cured_jumps" in hazard:
                jumps = hazard.get("cured_jumps" if cured else "jumps")
                parts["baselines"].append(_baseline(move, hazard, jumps, add))
            shifts = [add(move.name, "cured", hazard.get("cured", 0.0))] if cured else []
            parts["hazards"].append(
                {
                    "transition": move.name,
                    "cured": cured,
                    "baseline": len(parts["baselines"]) - 1,
                    "predictor": predictor | {"shifts": shifts},
                }
            )
    if non_cure:
        intercept = add("cure", "Intercept", float(np.log(cure_odds)))
        parts["cure"] = {
            "fraction": {"estimate": cure_odds / (1 + cure_odds)},
            "predictor": {"design": 0, "coefficients": [], "centre": [], "shifts": [intercept]},
            "zero_tail": zero_tail,
            "known_cured": 0,
            "known_not_cured": 0,
            "prior_histogram": [],
            "posterior_histogram": [],
        }
    defaults = {"estimator": "em", "follow_up": 1e4, "data_report": REPORT}
    return ResultDocument.parse(
        {"model": model, "provenance": PROVENANCE} | defaults | parts | fields
    )


def _baseline(move, hazard, jumps, add):
    entry = {"name": move.name, "family": move.baseline}
    if jumps is None:
        knots = hazard.get("cuts") or hazard.get("knots", [])
        names = family(move.baseline, knots).parameter_names
        return entry | {"parameters": [add(move.name, n, hazard[n]) for n in names], "knots": knots}
    steps = {
        "times": list(jumps),
        "cumulative_hazard": np.cumsum(list(jumps.values())).tolist(),
        "events": [1.0] * len(jumps),
    }
    return entry | {"steps": steps}


def exponential(rate, **more):
    return {"baseline": "exponential", "log_rate": float(np.log(rate)), **more}


def weibull(rate, shape, **more):
    logs = {"log_rate": float(np.log(rate)), "log_shape": float(np.log(shape))}
    return {"baseline": "weibull", **logs, **more}


def table(by_state):
    """(states, times)."""
    return np.array(list(by_state.values()))
