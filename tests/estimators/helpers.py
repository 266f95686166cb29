"""Small cohorts written out by hand, the public data's models, and ways to read tables."""

import numpy as np
import pandas as pd

import curelib
from curelib.analysis import Analysis
from curelib.estimators.choice import choose_estimator
from tests import shared
from tests.cohorts import transitions
from tests.results import pick


def model_of(*moves, **settings):
    """A model for rows (id, from, to, entry, exit); states are ordered as they first appear."""
    states = list(dict.fromkeys(state for move in moves for state in move.split("->")))
    return {
        "states": states,
        "transitions": transitions(*moves),
        "data": {"format": "stays"},
    } | settings


ILLNESS_DEATH = model_of("well->ill", "well->dead", "ill->dead")


def stays_of(*histories, **covariates):
    """A history is (entry, state, time, state, time, ...); ending in a time, it is censored."""
    rows = []
    for number, history in enumerate(histories):
        times, states = history[::2], [*history[1::2], "cens"]
        own = {name: values[number] for name, values in covariates.items()}
        for source, target, entry, exit in zip(states, states[1:], times, times[1:], strict=False):
            rows.append(
                {"id": number, "from": source, "to": target, "entry": entry, "exit": exit} | own
            )
    return pd.DataFrame(rows).sample(frac=1, random_state=1)


def matrix(result, table, column, time):
    """The rows of the states with a way out; a pair of states that is not listed counts as 0."""
    graph = result.document.model.graph
    sources = [name for at, name in enumerate(graph.states) if not graph.is_absorbing(at)]
    return np.array(
        [
            [
                pick(result, table, column, source=source, to=to, time=time).sum()
                for to in graph.states
            ]
            for source in sources
        ]
    )


def replicate_and_copy(frame, model, **options):
    """A replicate by weights, and the fit to a table in which the subjects really are repeated."""
    analysis = Analysis(frame, model, options)
    frequency = np.random.default_rng(3).poisson(1, analysis.cohort.size)
    estimator = choose_estimator(analysis.cohort, analysis.model, analysis.options)
    replicate = estimator.replicate(analysis.run(), frequency.astype(float), None, lambda _: None)
    count = (
        frame["id"]
        .astype(str)
        .map(dict(zip(map(str, analysis.cohort.ids), frequency, strict=True)))
    )
    copies = [
        frame[count > copy].assign(id=lambda own, copy=copy: own["id"] * 100 + copy)
        for copy in range(frequency.max())
    ]
    return replicate, curelib.fit(pd.concat(copies), model, **options)


def table_estimates(result):
    tables = [table for table in result.document.tables if table.resampled]
    return np.concatenate([pick(result, table.name) for table in tables])


def ebmt4(**changes):
    model = {key: value for key, value in shared.model("ebmt4").items() if key != "cure"}
    return shared.data("ebmt4"), model | changes


def stanford(**changes):
    events = {
        state: {"time": f"{stem}_time", "status": f"{stem}_status"}
        for state, stem in {"2": "transplant", "3": "death"}.items()
    }
    model = model_of("1->2", "1->3", "2->3", data={"format": "wide", "id": "id", "events": events})
    return shared.data("stanford_heart"), model | changes


def aidssi(**changes):
    data = {"format": "competing", "id": "patnr", "cause": "status", "causes": {"AIDS": 1, "SI": 2}}
    model = model_of("HIV->AIDS", "HIV->SI", data=data | {"reference": {"ccr5": "WW"}})
    return shared.data("aidssi"), model | {"formula": "ccr5"} | changes


def prothr(variant, **changes):
    frame = pd.read_csv(shared.data("prothr"))
    if variant == "zero_length_dropped":
        frame = frame[frame["Tstart"] < frame["Tstop"]]
    data = {"format": "long", "same_time": "skip"}
    return frame, model_of("1->2", "1->3", "2->1", "2->3", data=data) | changes


def cav(**changes):
    moves = ("1->2", "1->4", "2->1", "2->3", "2->4", "3->2", "3->4")
    data = {"format": "panel", "id": "PTNUM", "time": "years"}
    return shared.data("cav"), model_of(*moves, states=list("1234"), data=data) | changes
