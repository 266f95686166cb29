"""The `aic` baseline: each such transition takes the family with the lowest AIC."""

from dataclasses import dataclass

import numpy as np

from curelib.cure.layout import Layout
from curelib.cure.observations import Observations
from curelib.cure.starts import search
from curelib.errors import InputError
from curelib.progress import Progress, ProgressCallback
from curelib.result.document import Cell, Table
from curelib.result.parts import finite
from curelib.spec.model import Family
from curelib.spec.options import Options

# rp1 is the Weibull family again.
CANDIDATES: tuple[Family, ...] = (
    "exponential",
    "weibull",
    "gompertz",
    "loglogistic",
    "lognormal",
    "gengamma",
    "rp2",
    "rp3",
    "rp4",
    "rp5",
)


@dataclass(frozen=True)
class Candidate:
    family: Family
    log_likelihood: float = np.nan
    parameters: int | None = None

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
        if not (observations.spells(move).to == move.target).any():
            continue
        stage = Progress("choosing baselines", done=number, total=len(undecided))
        candidates = [
            _try(observations, chosen | {move.name: name}, move.name, options, stage, progress)
            for name in CANDIDATES
        ]
        best = min(candidates, key=lambda candidate: candidate.aic)
        chosen[move.name] = best.family
        rows += [
            [move.name, each.family, finite(each.log_likelihood), each.parameters]
            + [finite(each.aic), each is best]
            for each in candidates
        ]
    table = Table(
        name="baseline_choice",
        title="Choice of baseline by AIC",
        columns=["transition", "family", "log_likelihood", "parameters", "aic", "chosen"],
        rows=rows,
        note="The figures are the transition's own, or the whole model's where the transition "
        "depends on the cure status. A family without figures could not be fitted. Intervals "
        "take the chosen families as given.",
    )
    return chosen, [table] if rows else []


def _try(
    observations: Observations,
    families: dict[str, Family],
    transition: str,
    options: Options,
    stage: Progress,
    progress: ProgressCallback,
) -> Candidate:
    progress(stage)
    name = families[transition]
    try:
        layout = Layout(observations, families)
    except InputError:  # too few event times for its knots
        return Candidate(name)
    parts = layout.parts(observations, observations.statuses(np.ones(observations.cohort.size)))
    own = [part for part in parts if transition in part.transitions]
    if any(part.latent for part in own):
        found = search(layout, options.model_copy(update={"starts": 1}), lambda _: progress(stage))
        count = sum(len(part.parameters) for part in parts)
        return Candidate(name, found.ascent.point.log_likelihood, count)
    value = 0.0
    for part in own:
        weights = np.ones(len(part.subject))
        value += part.block.log_likelihood(part.block.fit(weights), weights)
    return Candidate(name, value, sum(len(part.parameters) for part in own))
