"""The complete-data information of several Cox blocks, computed and inverted as one stack.

Each block is padded with zeros to the most coefficients and nodes of any, so that one batched call
serves them all. The formulas are those of `CoxBlock.information` and `BlockInformation.solve`.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from curelib.base.arrays import Floats, Ints
from curelib.hazards.cox import CoxBlock
from curelib.hazards.newton import DAMPING, damped_inverse

# The information only scales a step, so a sum over a risk set needs no more than 4 good digits.
MAX_CANCELLATION = 1e12


class BlockDiagonal:
    """Converts between a block-diagonal matrix and the padded stack of its blocks."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self.width = max(sizes)
        self._size = sum(sizes)
        self._is_used = np.arange(self.width) < np.array(sizes)[:, None]
        self._is_cell = self._is_used[:, :, None] & self._is_used[:, None, :]
        block = np.repeat(np.arange(len(sizes)), sizes)
        self._cells = np.flatnonzero(block[:, None] == block)

    def matrix(self, stack: Floats) -> Floats:
        matrix = np.zeros((self._size, self._size))
        matrix.put(self._cells, stack[self._is_cell])
        return matrix

    def inverse(self, matrix: Floats) -> Floats:
        """`damped_inverse`, block by block."""
        stack = np.tile(np.eye(self.width), (len(self._is_used), 1, 1))
        stack[self._is_cell] = matrix.take(self._cells)
        return self.matrix(damped_inverse(stack))

    def padded(self, vector: Floats) -> Floats:
        stack = np.zeros(self._is_used.shape)
        stack[self._is_used] = vector
        return stack

    def unpadded(self, stack: Floats) -> Floats:
        vector: Floats = stack[self._is_used]
        return vector


class FusedInformation:
    """The complete-data information of the fused blocks, with the baseline jumps profiled out.

    `coefficients` is block-diagonal. `means` holds each risk set's mean design row, with shape
    (blocks, nodes, width), and `node_of_jump` gives each jump's place among its first two axes.
    """

    def __init__(
        self, layout: BlockDiagonal, grams: Floats, jumps: Floats, means: Floats, node_of_jump: Ints
    ) -> None:
        self._layout, self._jumps, self._means = layout, jumps, means
        self._node_of_jump = node_of_jump
        weighted = means * self._on_nodes(jumps)[:, :, None]
        self.coefficients = layout.matrix(grams - weighted.mT @ means)

    def solver(self, curvature: Floats) -> Callable[[Floats], Floats]:
        """A function from a gradient to its Newton step, given the penalty's `curvature`."""
        layout, means, diagonal = self._layout, self._means, self._jumps + DAMPING
        inverse = layout.inverse(self.coefficients + curvature)

        def solve(gradient: Floats) -> Floats:
            by_coefficient, by_jump = gradient[: len(inverse)], gradient[len(inverse) :]
            through_jumps = (self._on_nodes(by_jump)[:, None] @ means)[:, 0]
            step = inverse @ (by_coefficient - layout.unpadded(through_jumps))
            following = (means @ layout.padded(step)[:, :, None]).take(self._node_of_jump)
            return np.concatenate([step, by_jump / diagonal - following])

        return solve

    def _on_nodes(self, by_jump: Floats) -> Floats:
        nodes = np.zeros(self._means.shape[:2])
        nodes.put(self._node_of_jump, by_jump)
        return nodes


class StackedDesigns:
    """The blocks' designs one above another, and the node and pattern of each term."""

    def __init__(
        self,
        blocks: Sequence[CoxBlock],
        layout: BlockDiagonal,
        patterns: Sequence[slice],
        term_node: Ints,
        term_pattern: Ints,
        node_of_jump: Ints,
    ) -> None:
        self.layout = layout
        self._patterns, self._node_of_jump = patterns, node_of_jump
        self._delayed = np.array([block.risk_sets.delayed for block in blocks])
        self._shape = (len(blocks), 1 + max(block.jump_count for block in blocks))
        # The last column is 1, so that the risk sets' sums come with their moments.
        self._matrix = np.zeros((patterns[-1].stop, self.layout.width + 1))
        self._matrix[:, -1] = 1.0
        for block, own in zip(blocks, patterns, strict=True):
            self._matrix[own, : block.coefficient_count] = block.design.matrix
        self._terms = sparse.coo_array(
            (np.ones(len(term_node)), (term_node, term_pattern)),
            shape=(self._shape[0] * self._shape[1], len(self._matrix)),
        )

    def information(
        self, weighted_risk: Floats, expected: Floats, jumps: Floats
    ) -> FusedInformation | None:
        """The information, or None if a sum over a risk set has lost too many digits."""
        self._terms.data = weighted_risk
        by_node = (self._terms @ self._matrix).reshape(*self._shape, -1)
        moments = by_node[:, ::-1].cumsum(axis=1)[:, ::-1]
        sums = moments[:, :, -1].take(self._node_of_jump)
        subtracted = np.abs(by_node[:, :, -1]).sum(axis=1) * self._delayed
        if not (MAX_CANCELLATION * sums > subtracted[self._node_of_jump // self._shape[1]]).all():
            return None
        reciprocals = np.zeros((*self._shape, 1))
        reciprocals.put(self._node_of_jump, 1 / sums)
        design = self._matrix[:, :-1]
        weighted = design.T * expected
        grams = np.array([weighted[:, own] @ design[own] for own in self._patterns])
        means = moments[:, :, :-1] * reciprocals
        return FusedInformation(self.layout, grams, jumps * sums, means, self._node_of_jump)
