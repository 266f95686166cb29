"""The `aic` baseline: fit every family to one transition, and choose the lowest AIC."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from curelib.arrays import Floats
from curelib.errors import InputError
from curelib.hazards.block import Rows
from curelib.hazards.families import choose_knots, family
from curelib.hazards.parametric import ParametricBlock
from curelib.result.document import Cell, Table
from curelib.spec.model import Family

# rp1 is the Weibull again, and a piecewise baseline needs the analyst's cuts.
CANDIDATES: tuple[Family, ...] = (
    *("exponential", "weibull", "gompertz", "loglogistic", "lognormal", "gengamma"),
    *("rp2", "rp3", "rp4", "rp5"),
)
FLAT = 1e-4  # information in the working parameters below which they have no finite estimate
RISE_LEFT = 1e-4


@dataclass(frozen=True)
class Candidate:
    """One family's fit. It can be chosen only if there is no `objection`."""

    family: Family
    log_likelihood: float | None = None
    parameters: int | None = None
    objection: str | None = None

    @property
    def aic(self) -> float | None:
        if self.log_likelihood is None or self.parameters is None:
            return None
        return 2 * (self.parameters - self.log_likelihood)

    @property
    def converged(self) -> bool:
        return self.objection is None


def compare_families(
    rows: Rows, weights: Floats, centre: Floats, scale: Floats, ridge: Floats
) -> list[Candidate]:
    """Every candidate's weighted fit; the arguments are those of `ParametricBlock`."""
    event_times = rows.exit[rows.event]
    distinct = len(np.unique(event_times))
    candidates = []
    for name in CANDIDATES:
        try:
            baseline = family(name, choose_knots(name, event_times))
        except InputError:
            baseline = None
        if baseline is None or len(baseline.parameter_names) > distinct:
            candidates.append(Candidate(name, objection="too few different event times"))
            continue
        block = ParametricBlock(baseline, rows, centre, scale, ridge)
        theta = block.fit(weights)
        value, objection = block.log_likelihood(theta, weights), _objection(block, theta, weights)
        candidates.append(Candidate(name, value, len(theta), objection))
    return candidates


def _objection(block: ParametricBlock, theta: Floats, weights: Floats) -> str | None:
    size = len(block.family.parameter_names)
    own = block.information(theta, weights).coefficients[:size, :size]
    held = np.abs(theta) > block.penalty.bound
    if np.linalg.eigvalsh(own).min() < FLAT or held[1:size].any():
        return "no finite maximum"
    score = block.evaluate(theta).score(weights)[:size]
    if not score @ np.linalg.solve(own, score) < RISE_LEFT:
        return "not converged"
    if not block.family.is_valid(block.to_reported(theta)[0][:size]):
        return "negative hazard"
    return None


def chosen(candidates: Sequence[Candidate]) -> Candidate:
    """The lowest AIC without an objection; failing that the first, which is the simplest."""
    usable = [(each.aic, each) for each in candidates if each.converged and each.aic is not None]
    return min(usable, key=lambda pair: pair[0])[1] if usable else candidates[0]


def selection_table(candidates: Mapping[str, Sequence[Candidate]]) -> Table:
    """The candidates of each transition, by its name."""
    rows: list[list[Cell]] = []
    for transition, fits in candidates.items():
        best = chosen(fits)
        for fit in fits:
            figures = [fit.log_likelihood, fit.parameters, fit.aic]
            rows.append([transition, fit.family, *figures, fit is best, fit.objection])
    return Table(
        name="aic",
        title="Choice of baseline by AIC",
        columns=["transition", "family", "log_likelihood", "parameters", "aic", "chosen", "note"],
        rows=rows,
        note="A family with a note cannot be chosen. Standard errors do not allow for the choice.",
    )
