"""Simulated stays as a table, in the format and with the columns that a model declares."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from curelib.base.arrays import Bools, Floats, Ints, ends, starts
from curelib.base.errors import field_error
from curelib.base.listing import listing
from curelib.data.cohort import CENSORED, Stays
from curelib.data.dates import DAYS_IN
from curelib.spec.data import DataSpec, StatusCodes, as_codes
from curelib.spec.graph import Graph
from curelib.spec.model import ModelSpec
from curelib.spec.population import population_variables

Columns = dict[str, NDArray[Any]]
# The subject of each row, the columns that hold times, and the columns that hold codes.
HistoryColumns = tuple[Ints, Columns, Columns]

ORIGIN = np.datetime64("2000-01-01")


def write_table(
    model: ModelSpec, stays: Stays, covariates: pd.DataFrame, visits: Floats | None
) -> pd.DataFrame:
    """A table of ids, histories and covariates. Ids count from 1 unless `covariates` has them."""
    spec = model.data
    if visits is None:
        writer = {"wide": _wide, "stays": _stays, "long": _long, "competing": _competing}
        subject, times, codes = writer[spec.format](spec, model.graph, stays)
    else:
        subject, times, codes = _panel(spec, model.graph, stays, visits)
    if spec.origin:
        origin = np.full(len(subject), ORIGIN)
        if spec.origin in population_variables(model):  # the life table was read at these dates
            origin = _given_dates(covariates[spec.origin])[subject]
            covariates = covariates.drop(columns=spec.origin)
        times = _as_dates(spec, origin, {spec.origin: np.zeros(len(subject)), **times})
    if clashes := [name for name in (*times, *codes) if name in covariates]:
        raise field_error(
            "covariates", f"the model keeps {listing(clashes)} for the histories; rename or drop."
        )
    id_column = spec.id or "id"
    ids = covariates.get(id_column, pd.Series(np.arange(1, len(covariates) + 1)))
    histories = pd.DataFrame({id_column: ids.array.take(subject), **times, **codes})
    others = covariates.drop(columns=id_column, errors="ignore").take(subject)
    return pd.concat([histories, others.reset_index(drop=True)], axis=1)


def _given_dates(column: pd.Series) -> NDArray[np.datetime64]:
    if pd.api.types.is_numeric_dtype(column):
        raise field_error("covariates", f"{column.name!r} is `data.origin`, so it must hold dates.")
    return pd.to_datetime(column).to_numpy("datetime64[D]")


def _as_dates(spec: DataSpec, origin: NDArray[np.datetime64], times: Columns) -> Columns:
    """Times as calendar dates, rounded up to a whole day."""
    days = DAYS_IN[spec.unit or "days"]
    return {
        name: origin + np.ceil(values * days).astype("timedelta64[D]")
        for name, values in times.items()
    }


def _labels(graph: Graph, codes: Mapping[str, Any] | None, censored: object = None) -> NDArray[Any]:
    """The code of each state, then the code for no event, so that `CENSORED` (-1) indexes it."""
    labels = [as_codes((codes or {}).get(state, state))[0] for state in graph.states]
    return np.array([*labels, censored], dtype=object)


def _coded(labels: NDArray[Any], states: Ints) -> NDArray[Any]:
    return pd.Series(labels[states]).infer_objects().to_numpy()


def _status(happened: Bools, codes: StatusCodes | None) -> NDArray[Any]:
    if codes is None:
        return happened.astype(int)
    labels = np.array([as_codes(codes.censored)[0], as_codes(codes.event)[0]], dtype=object)
    return _coded(labels, happened.astype(np.intp))


def _censored(spec: DataSpec, default: object) -> object:
    return default if spec.censored is None else as_codes(spec.censored)[0]


def _wide(spec: DataSpec, graph: Graph, stays: Stays) -> HistoryColumns:
    end = stays.exit[ends(stays.subject)]
    times: Columns = {spec.follow_up: end} if spec.follow_up else {}
    codes: Columns = {}
    for name, columns in (spec.events or {}).items():
        entries = stays.to == graph.states.index(name)
        counts = np.bincount(stays.subject[entries], minlength=len(end))
        if counts.max() > 1:
            raise field_error(
                "data.format",
                f"subjects enter {name!r} more than once, which wide data cannot hold; use stays.",
            )
        # States may share a column, so each writes only over the rows that entered it.
        unseen = end if columns.status else np.full(len(end), np.nan)
        times[columns.time] = times.get(columns.time, unseen).copy()
        times[columns.time][counts > 0] = stays.exit[entries]
        if columns.status:
            status = _status(counts > 0, columns.status_codes or spec.status_codes)
            codes[columns.status] = np.where(counts > 0, status, codes.get(columns.status, status))
    return np.arange(len(end)), times, codes


def _spells(spec: DataSpec, stays: Stays, rows: Ints | slice) -> Columns:
    return {spec.entry or "entry": stays.entry[rows], spec.exit or "exit": stays.exit[rows]}


def _stays(spec: DataSpec, graph: Graph, stays: Stays) -> HistoryColumns:
    labels = _labels(graph, spec.codes, _censored(spec, None))
    codes = {
        spec.source or "from": _coded(labels, stays.state),
        spec.target or "to": _coded(labels, stays.to),
    }
    return stays.subject, _spells(spec, stays, slice(None)), codes


def _long(spec: DataSpec, graph: Graph, stays: Stays) -> HistoryColumns:
    sources, targets = np.array(
        [(transition.source, transition.target) for transition in graph.transitions]
    ).T
    stay, transition = np.nonzero(stays.state[:, None] == sources)
    labels = _labels(graph, spec.codes)
    codes = {
        spec.source or "from": _coded(labels, sources[transition]),
        spec.target or "to": _coded(labels, targets[transition]),
        spec.status or "status": _status(stays.to[stay] == targets[transition], spec.status_codes),
    }
    return stays.subject[stay], _spells(spec, stays, stay), codes


def _competing(spec: DataSpec, graph: Graph, stays: Stays) -> HistoryColumns:
    bounds = filter(None, (spec.missing_time_before, spec.missing_time_after))
    times = {spec.time or "time": stays.exit}
    times |= {name: np.full(len(stays), np.nan) for name in bounds if name not in times}
    labels = _labels(graph, spec.causes, _censored(spec, 0))
    return stays.subject, times, {spec.cause or "cause": _coded(labels, stays.to)}


def _panel(spec: DataSpec, graph: Graph, stays: Stays, visits: Floats) -> HistoryColumns:
    """The state at entry and at each later visit, and each move to an exactly timed state."""
    entering = np.flatnonzero(starts(stays.subject))
    first = np.searchsorted(visits, stays.entry, "right")
    counts = np.searchsorted(visits, stays.exit, "right") - first
    seen = np.repeat(np.arange(len(stays)), counts)
    visit = np.arange(len(seen)) + (first - np.cumsum(counts) + counts)[seen]
    exact = np.isin(stays.to, list(spec.exactly_timed(graph)))
    # An absorbing state without an exact time is found at the next visit.
    noted = np.flatnonzero(exact | (ends(stays.subject) & (stays.to != CENSORED)))
    next_visit = visits[np.searchsorted(visits, stays.exit[noted])]
    subject = stays.subject[np.concatenate([entering, seen, noted])]
    noted_at = np.where(exact[noted], stays.exit[noted], next_visit)
    time = np.concatenate([stays.entry[entering], visits[visit], noted_at])
    state = np.concatenate([stays.state[entering], stays.state[seen], stays.to[noted]])
    order = np.lexsort((time, subject))
    codes = {spec.state or "state": _coded(_labels(graph, spec.codes), state[order])}
    return subject[order], {spec.time or "time": time[order]}, codes
