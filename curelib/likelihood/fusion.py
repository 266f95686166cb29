"""Which components of a likelihood are evaluated together, and where they are in its theta."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from curelib.base.arrays import Floats, Ints
from curelib.hazards.block import BlockInformation
from curelib.hazards.cox import CoxBlock
from curelib.hazards.fused import FusedCoxBlocks
from curelib.hazards.newton import DAMPING, Penalty, joint_penalty
from curelib.likelihood.mixture import CureStatusMixture
from curelib.likelihood.structure import LikelihoodComponent

# Past this many rows the overhead of a call no longer matters, and fusing would only take memory.
MOST_ROWS = 150_000


@dataclass(frozen=True)
class Fusion:
    """The small Cox components among the latent ones."""

    numbers: frozenset[int]  # their positions among the latent components
    blocks: FusedCoxBlocks
    place: Ints  # where the fused theta's entries are in the likelihood's theta
    penalty: Penalty

    @classmethod
    def of(
        cls, latent: Sequence[LikelihoodComponent], places: list[slice], mixture: CureStatusMixture
    ) -> "Fusion | None":
        members = {n: each.block for n, each in enumerate(latent) if type(each.block) is CoxBlock}
        blocks = list(members.values())
        if len(blocks) < 2 or sum(len(block.rows) for block in blocks) > MOST_ROWS:
            return None
        paths = [mixture.of_rows[number] for number in members]
        positions = [
            np.split(np.arange(places[n].start, places[n].stop), [block.coefficient_count])
            for n, block in members.items()
        ]
        coefficients, jumps = zip(*positions, strict=True)
        return cls(
            frozenset(members),
            FusedCoxBlocks(blocks, paths, mixture.path_count),
            np.concatenate([*coefficients, *jumps]),
            joint_penalty([block.penalty for block in blocks]),
        )


def joint_solver(
    informations: Sequence[BlockInformation], coefficients: Ints
) -> Callable[[Floats], Floats]:
    """`BlockInformation.solve` for blocks end to end, with `coefficients` at those positions."""
    counts, jumps = np.array([each.means.shape[::-1] for each in informations]).T
    inverse = np.zeros((len(coefficients),) * 2)
    for each, end, count in zip(informations, counts.cumsum(), counts, strict=True):
        inverse[end - count : end, end - count : end] = each.inverse
    # A jump's row of the block-diagonal matrix of means has an entry for each of its coefficients.
    lengths = counts.repeat(jumps)
    ends = np.append(0, lengths.cumsum())
    firsts = (counts.cumsum() - counts).repeat(jumps)
    columns = np.arange(ends[-1]) + (firsts - ends[:-1]).repeat(lengths)
    entries = np.concatenate([each.means.ravel() for each in informations])
    means = sparse.csr_array((entries, columns, ends), shape=(len(lengths), len(coefficients)))
    transposed, diagonal = means.T, np.concatenate([each.jumps for each in informations]) + DAMPING
    of_jumps = np.delete(np.arange(len(coefficients) + len(lengths)), coefficients)

    def solve(gradient: Floats) -> Floats:
        by_jump, direction = gradient.take(of_jumps), np.empty(len(gradient))
        step = inverse @ (gradient.take(coefficients) - transposed @ by_jump)
        direction[coefficients], direction[of_jumps] = step, by_jump / diagonal - means @ step
        return direction

    return solve
