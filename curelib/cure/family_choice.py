"""The `aic` baseline: each such transition takes the family with the lowest AIC."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import get_args

import numpy as np

from curelib.arrays import Floats
from curelib.cure.diagnosis import REMAINING_RISE
from curelib.cure.layout import Layout
from curelib.cure.observations import Observations
from curelib.cure.solution import FittedPart
from curelib.cure.starts import search
from curelib.errors import InputError
from curelib.hazards.families import FAMILIES, choose_knots, family
from curelib.hazards.parametric import ParametricBlock
from curelib.progress import Progress, ProgressCallback
from curelib.result.document import Cell, Table
from curelib.result.parts import finite
from curelib.spec.graph import Transition
from curelib.spec.model import Family
from curelib.spec.options import Options

# rp1 is the Weibull again, and a piecewise baseline needs the analyst's cuts.
CANDIDATES: tuple[Family, ...] = tuple(
    name for name in get_args(Family) if name in FAMILIES.keys() - {"rp1", "piecewise"}
)
TOO_FEW = "too few different event times"
NOT_CONVERGED = "not converged"


@dataclass(frozen=True)
class Candidate:
    """One family's fit. With an `objection` it is chosen only if every other has one too."""

    family: Family
    log_likelihood: float = np.nan
    parameters: int | None = None
    objection: str | None = None

    @property
    def aic(self) -> float:
        if self.parameters is None or not np.isfinite(self.log_likelihood):
            return np.inf
        return 2 * self.parameters - 2 * self.log_likelihood


def choose_families(
    observations: Observations, options: Options, progress: ProgressCallback
) -> tuple[dict[str, Family], list[Table]]:
    """The family of each `aic` transition, and the table of all that were tried.

    Transitions that depend on the cure status are chosen in turn, the later ones Weibull meanwhile.
    """
    undecided = [move for move in observations.graph.transitions if move.baseline == "aic"]
    chosen: dict[str, Family] = {move.name: "weibull" for move in undecided}
    rows: list[list[Cell]] = []
    for number, move in enumerate(undecided):
        if not len(_event_times(observations, move)):
            continue
        stage = Progress("choosing baselines", done=number, total=len(undecided))
        candidates = [
            _try(observations, chosen | {move.name: name}, move, options, partial(progress, stage))
            for name in CANDIDATES
        ]
        best = min(candidates, key=lambda each: (each.objection is not None, each.aic))
        chosen[move.name] = best.family
        for each in candidates:
            figures = [finite(each.log_likelihood), each.parameters, finite(each.aic)]
            rows.append([move.name, each.family, *figures, each is best, each.objection])
    table = Table(
        name="baseline_choice",
        title="Choice of baseline by AIC",
        columns=["transition", "family", "log_likelihood", "parameters", "aic", "chosen", "note"],
        rows=rows,
        note="The figures are the transition's own, or the whole model's where the transition "
        "depends on the cure status. A family with a note was passed over. Intervals "
        "take the chosen families as given.",
    )
    return chosen, [table] if rows else []


def _try(
    observations: Observations,
    families: dict[str, Family],
    move: Transition,
    options: Options,
    report: Callable[[], None],
) -> Candidate:
    report()
    name = families[move.name]
    event_times = _event_times(observations, move)
    try:
        size = len(family(name, choose_knots(name, event_times)).parameter_names)
    except InputError:  # its knots cannot be placed
        return Candidate(name, objection=TOO_FEW)
    if size > len(np.unique(event_times)):
        return Candidate(name, objection=TOO_FEW)
    layout = Layout(observations, families)
    parts = layout.parts(observations, observations.statuses(np.ones(observations.cohort.size)))
    own = [part for part in parts if move.name in part.transitions]
    if any(part.latent for part in own):
        found = search(layout, options.model_copy(update={"starts": 1}), lambda _: report())
        fits = [each for each in found.solution.parts if move.name in each.part.transitions]
        objection = _objection(fits) if found.ascent.converged else NOT_CONVERGED
        count = sum(len(part.parameters) for part in parts)
        return Candidate(name, found.ascent.point.log_likelihood, count, objection)
    weights = [np.ones(len(part.subject)) for part in own]
    fits = [FittedPart(part, part.block.fit(w), w) for part, w in zip(own, weights, strict=True)]
    value = sum(each.part.block.log_likelihood(each.theta, each.weights) for each in fits)
    return Candidate(name, value, sum(len(part.parameters) for part in own), _objection(fits))


def _event_times(observations: Observations, move: Transition) -> Floats:
    spells = observations.spells(move)
    return spells.exit[np.equal(spells.to, move.target)]


def _objection(fits: Sequence[FittedPart]) -> str | None:
    """What is wrong with these baselines. An infinite coefficient is no fault of the family."""
    for fitted in fits:
        block, theta = fitted.part.block, fitted.theta
        assert isinstance(block, ParametricBlock)
        size = len(block.family.parameter_names)
        if fitted.unbounded[1:size].any():
            return "no finite maximum"
        score = block.evaluate(theta).score(fitted.weights) - block.penalty.gradient(theta)
        if not score @ fitted.information.solve(score) < REMAINING_RISE:
            return NOT_CONVERGED
        if not block.family.is_valid(block.to_reported(theta)[0][:size]):
            return "negative hazard"
    return None
