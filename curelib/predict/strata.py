"""Prediction from a stratified fit, which is an ordinary fit once the strata are chosen."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats, Ints
from curelib.base.errors import InputError, Problem
from curelib.base.listing import listing, plain_listing
from curelib.predict.fitted import CovariateProfiles, FittedModel, Scenarios
from curelib.spec.codes import find, spell
from curelib.spec.notices import Notice

FEW_EVENTS = 5


def by_strata(model: FittedModel, frame: pd.DataFrame) -> Iterator[tuple[FittedModel, Ints]]:
    """The model of each combination of strata among these rows, with the rows that are in it."""
    if not model.strata:
        yield model, np.arange(len(frame))
        return
    levels = pd.DataFrame({name: _strata_of(model, frame, name) for name in model.strata})
    for rows in levels.groupby(list(model.strata)).indices.values():
        positions = levels.iloc[rows[0]]
        chosen = tuple(own[positions[name]] for name, own in model.strata.items())
        yield model.in_strata(chosen), np.asarray(rows)


def check_strata(model: FittedModel, frame: pd.DataFrame) -> None:
    """Raise `InputError` unless each row names strata that the fit has."""
    for name in model.strata:
        _strata_of(model, frame, name)


def scenarios_by_strata(scenarios: Scenarios) -> Iterator[tuple[Scenarios, Ints]]:
    """The scenarios of each combination of strata, with their positions among all."""
    frame = scenarios.profiles.frame
    for model, rows in by_strata(scenarios.model, frame):
        own = Scenarios(CovariateProfiles(model, frame.iloc[rows]), scenarios.parameters)
        yield own, np.add.outer(len(frame) * np.arange(scenarios.draws), rows).ravel()


def risk_scores(scenarios: Scenarios) -> list[Floats]:
    """For each transition, cure status and period, a number that orders the scenarios by risk.

    It is the linear predictor or, where baselines differ, the log of the whole cumulative hazard.
    """
    model = scenarios.model
    if not model.strata:
        return [scenarios.typical_linear_predictor(hazard) for hazard in model.hazards]
    keys = ((one.stored.transition, one.stored.cured, one.stored.after) for one in model.hazards)
    totals = {key: np.zeros(scenarios.size) for key in keys}
    follow_up = np.array([[0.0, model.estimates.follow_up]])
    for own, positions in scenarios_by_strata(scenarios):
        for hazard in own.model.hazards:
            linear, stored = own.typical_linear_predictor(hazard)[None], hazard.stored
            total = totals[stored.transition, stored.cured, stored.after]
            total[positions] = own.increments(hazard, follow_up, linear)[0, 0]
    return [np.log(total + 1e-4) for total in totals.values()]


def stratum_notices(
    model: FittedModel, frames: Sequence[pd.DataFrame], horizon: float, is_cohort: bool
) -> Iterator[Notice]:
    """Warn if the data say too little about the strata that the rows of `frames` are in."""
    if not (table := model.estimates.table("strata")):
        return
    counts = pd.DataFrame(table.rows, columns=table.columns)
    for name, levels in model.strata.items():
        asked = np.concatenate([_strata_of(model, frame, name) for frame in frames])
        is_asked = counts["stratum"].isin([levels[position] for position in np.unique(asked)])
        own = counts[(counts["column"] == name) & is_asked]
        if len(empty := own[own["events"] == 0]):
            yield Notice(
                code="no_events_in_stratum",
                severity="caution" if is_cohort else "serious",
                message=f"No one was seen to make {_transitions_in(empty, name)}. There its "
                "probability is predicted as 0 with no uncertainty, which the data do not "
                "establish. Merge such a stratum with another.",
            )
        if len(few := own[own["events"].between(1, FEW_EVENTS - 1)]) and not is_cohort:
            yield Notice(
                code="few_events_in_stratum",
                message=f"Fewer than {FEW_EVENTS} subjects made {_transitions_in(few, name)}. The "
                "stratum's baseline rests on them alone, so the prediction is rough and its "
                "intervals can be too narrow. Merge such a stratum with another.",
            )
        last = own.groupby("stratum")["follow_up"].max()
        if len(short := last[last < min(horizon, model.estimates.follow_up)]):
            yield Notice(
                code="beyond_follow_up",
                message=f"Nobody was followed past time {short.max():g} where {name!r} is "
                f"{listing(short.index, 6)}. After a stratum's follow-up a step baseline is zero "
                "and a parametric one extrapolates. Ask for earlier times, or read with care.",
            )


def _transitions_in(counts: pd.DataFrame, name: str) -> str:
    return plain_listing(
        f"{transition} where {name!r} is {listing(own['stratum'], 6)}"
        for transition, own in counts.groupby("transition", sort=False)
    )


def _strata_of(model: FittedModel, frame: pd.DataFrame, name: str) -> Ints:
    """The position of each row's stratum among the fit's."""
    levels = model.strata[name]
    choose = f"The fit has a baseline for each of {listing(levels)}; give one of them."
    if name not in frame or frame[name].isna().any():
        raise InputError(Problem(f"The stratum {name!r} was not given. {choose}", column=name))
    codes, seen = pd.factorize(frame[name])
    found = [find(value, levels) for value in seen]
    if None in found:
        unseen = spell(seen[found.index(None)])
        raise InputError(Problem(f"{name!r} has no stratum {unseen!r}. {choose}", column=name))
    return np.array([levels.index(str(level)) for level in found], np.intp)[codes]
