"""Which components of a likelihood are evaluated together, and where they are in its theta."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from curelib.base.arrays import Ints
from curelib.hazards.cox import CoxBlock
from curelib.hazards.fused import FusedCoxBlocks
from curelib.hazards.newton import Penalty, joint_penalty
from curelib.likelihood.mixture import CureStatusMixture
from curelib.likelihood.structure import LikelihoodComponent

FEW_ROWS = 150_000  # past this, the overhead of a call no longer matters
# Many large blocks still gain a third if their patterns and jumps fit in the processor's cache, as
# they do with factors and times in days. That costs about 120 bytes a row.
MANY_BLOCKS, CACHED_VALUES, MOST_ROWS = 4, 100_000, 3_000_000


@dataclass(frozen=True)
class Fusion:
    """The Cox components among the latent ones."""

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
        if not _is_worth_fusing(blocks):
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


def _is_worth_fusing(blocks: Sequence[CoxBlock]) -> bool:
    rows = sum(len(block.rows) for block in blocks)
    if rows <= FEW_ROWS:
        return len(blocks) > 1
    values = sum(len(block.design.matrix) + block.jump_count for block in blocks)
    return len(blocks) >= MANY_BLOCKS and values <= CACHED_VALUES and rows <= MOST_ROWS
