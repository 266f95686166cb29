"""Several Cox blocks evaluated in one pass, with their rows summed into paths.

A small block spends its time in the overhead of NumPy calls, and a six-state model has thirteen
blocks. Here all their rows are the entries of one sparse matrix, so an E-step is a few products.
`CoxBlock` stays, for large blocks and for parameters at which this arithmetic would lose digits.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from curelib.base.arrays import Floats, Ints, join
from curelib.hazards.block import BlockEvaluation
from curelib.hazards.cox import CoxBlock
from curelib.hazards.fused_information import BlockDiagonal, FusedInformation, StackedDesigns
from curelib.hazards.newton import NewtonStepper

# Under delayed entry a row's hazard is a difference of two cumulative hazards. Their rounding
# errors are negligible while no cumulative hazard exceeds this.
LARGEST_CUMULATIVE_HAZARD = 1e5
LARGEST_STACK = 2_000_000  # in numbers; past this, the information is quicker block by block


@dataclass(frozen=True)
class _Terms:
    """Each term is a pattern's risk times a cumulative baseline, and belongs to one path."""

    path: Ints
    pattern: Ints  # past the last pattern, the same patterns again with the sign reversed
    node: Ints


@dataclass(frozen=True)
class _Risks:
    """The linear predictors x'b and the relative risks exp(x'b) at some coefficients."""

    coefficients: Floats
    linear: Floats  # by pattern
    by_pattern: Floats
    by_term: Floats  # negative if the term takes away the time before entry


class _PathMatrix:
    """A sparse matrix with a row for each path, whose entries are given with each product."""

    def __init__(self, path: Ints, column: Ints, shape: tuple[int, int]) -> None:
        ends = np.searchsorted(path, np.arange(shape[0] + 1))
        structure = (np.ones(len(path)), column.astype(np.int32), ends.astype(np.int32))
        self._matrix = sparse.csr_array(structure, shape=shape)
        self._transpose = self._matrix.T

    def times(self, by_column: Floats, entries: Floats | None = None) -> Floats:
        if entries is not None:
            self._matrix.data = entries
        return np.asarray(self._matrix @ by_column)

    def collect(self, by_path: Floats, entries: Floats | None = None) -> Floats:
        """The transpose of `times`."""
        if entries is not None:
            self._transpose.data = entries
        return np.asarray(self._transpose @ by_path)


class FusedCoxBlocks:
    """Cox blocks with Breslow's ties. `paths[b]` gives the path of each row of block b.

    Theta holds every block's coefficients, and then every block's log jumps. Weights and
    log-likelihoods are those of paths. Each block has its own row of nodes, and node k of it is the
    sum of its first k jumps, so that one block's large jumps cannot swamp another's.
    """

    def __init__(self, blocks: Sequence[CoxBlock], paths: Sequence[Ints], path_count: int) -> None:
        self._blocks, self._paths = blocks, paths
        self._coefficients = _slices([block.coefficient_count for block in blocks])
        self._patterns = _slices([len(block.design.matrix) for block in blocks])
        self._jumps = _slices([block.jump_count for block in blocks])
        self._pattern_starts = np.array([each.start for each in self._patterns])
        self._pattern_count = self._patterns[-1].stop
        self._delayed = np.array([block.risk_sets.delayed for block in blocks])
        self._node_shape = (len(blocks), 1 + max(block.jump_count for block in blocks))
        self._node_of_jump = np.concatenate(
            [self._first_node(n) + 1 + np.arange(each.jump_count) for n, each in enumerate(blocks)]
        )
        terms = join([self._terms(number) for number in range(len(blocks))])
        order = _order(terms.path, path_count)
        path, self._pattern, self._node = terms.path[order], terms.pattern[order], terms.node[order]
        self._path = path
        self._by_node = _PathMatrix(path, self._node, (path_count, math.prod(self._node_shape)))
        self._by_pattern = _PathMatrix(path, self._pattern, (path_count, 2 * self._pattern_count))
        self._events = self._event_matrix(path_count)
        self.layout = BlockDiagonal([block.coefficient_count for block in blocks])
        self._latest: _Risks | None = None

    @np.errstate(over="ignore", invalid="ignore")
    def evaluate(self, theta: Floats) -> BlockEvaluation | None:
        """Each path's log-likelihood, and the score; None if they would not be accurate."""
        coefficients, log_jumps = self._split(theta)
        risks, jumps = self._risks(coefficients), np.exp(log_jumps)
        cumulative = self._cumulative(jumps)
        if not self._is_accurate(risks, cumulative):
            return None
        expected = self._by_node.times(cumulative.ravel(), risks.by_term)

        def score(weights: Floats) -> Floats:
            by_pattern, by_time = self._event_totals(weights)
            by_pattern -= self._expected(weights, risks, cumulative)
            by_time -= jumps * self._risk_sums(weights, risks)
            return np.concatenate([*self._by_coefficient(by_pattern), by_time])

        observed = self._events.times(np.concatenate([risks.linear, log_jumps]))
        return BlockEvaluation(observed - expected, score)

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def maximise(self, theta: Floats, weights: Floats, stepper: NewtonStepper) -> Floats | None:
        """One M-step, as `CoxBlock.maximise` takes; None if it would not be accurate."""
        by_pattern, by_time = self._event_totals(weights)
        jumps = np.empty(0)

        def partial_likelihood(trial: Floats) -> float:
            nonlocal jumps
            risks = self._risks(trial)
            sums = self._risk_sums(weights, risks)
            jumps = by_time / sums
            return float(by_pattern @ risks.linear - by_time @ np.log(sums))

        def curvature() -> Floats:
            stacked = self._information(risks, current, weights, expected)
            if stacked:
                return stacked.coefficients
            return self._information_by_block(coefficients, np.log(current), weights)

        coefficients = self._split(theta)[0]
        value = partial_likelihood(coefficients)
        risks, current, cumulative = self._risks(coefficients), jumps, self._cumulative(jumps)
        if not (current.min() > 0 and self._is_accurate(risks, cumulative)):
            return None
        expected = self._expected(weights, risks, cumulative)
        gradient = np.concatenate(self._by_coefficient(by_pattern - expected))
        updated = stepper.step(partial_likelihood, coefficients, value, gradient, curvature)[0]
        if updated is coefficients or not jumps.min() > 0:
            return None
        if not self._is_accurate(self._risks(updated), self._cumulative(jumps)):
            return None
        return np.concatenate([updated, np.log(jumps)])

    @np.errstate(over="ignore", invalid="ignore")
    def information(self, theta: Floats, weights: Floats) -> FusedInformation | None:
        """The complete-data information; None if it is better found block by block."""
        coefficients, log_jumps = self._split(theta)
        risks, jumps = self._risks(coefficients), np.exp(log_jumps)
        cumulative = self._cumulative(jumps)
        if not self._is_accurate(risks, cumulative):
            return None
        return self._information(risks, jumps, weights, self._expected(weights, risks, cumulative))

    def _split(self, theta: Floats) -> tuple[Floats, Floats]:
        count = self._coefficients[-1].stop
        return theta[:count], theta[count:]

    def _risks(self, coefficients: Floats) -> _Risks:
        """The latest risks are kept, as an E-step and the M-steps around it need the same ones."""
        risks = self._latest
        if risks is None or (risks.coefficients != coefficients).any():
            risks = self._latest = self._new_risks(coefficients.copy())
        return risks

    def _new_risks(self, coefficients: Floats) -> _Risks:
        pairs = zip(self._blocks, self._coefficients, strict=True)
        linear = np.concatenate([each.design.matrix.dot(coefficients[own]) for each, own in pairs])
        risk = np.exp(linear)
        return _Risks(coefficients, linear, risk, np.concatenate([risk, -risk]).take(self._pattern))

    def _by_coefficient(self, by_pattern: Floats) -> list[Floats]:
        pairs = zip(self._blocks, self._patterns, strict=True)
        return [by_pattern[own].dot(block.design.matrix) for block, own in pairs]

    def _cumulative(self, jumps: Floats) -> Floats:
        nodes = np.zeros(self._node_shape)
        nodes.put(self._node_of_jump, jumps)
        return nodes.cumsum(axis=1)

    def _is_accurate(self, risks: _Risks, cumulative: Floats) -> bool:
        largest = np.maximum.reduceat(risks.by_pattern, self._pattern_starts) * cumulative[:, -1]
        return bool((largest * self._delayed).max() < LARGEST_CUMULATIVE_HAZARD)

    def _event_totals(self, weights: Floats) -> tuple[Floats, Floats]:
        """The weight of the events in each pattern, and at each time."""
        totals = self._events.collect(weights)
        return totals[: self._pattern_count], totals[self._pattern_count :]

    def _expected(self, weights: Floats, risks: _Risks, cumulative: Floats) -> Floats:
        """The expected weight of the events in each pattern."""
        signed = self._by_pattern.collect(weights, cumulative.take(self._node))
        to_exit, to_entry = signed.reshape(2, -1)
        expected: Floats = risks.by_pattern * (to_exit - to_entry)
        return expected

    def _risk_sums(self, weights: Floats, risks: _Risks) -> Floats:
        by_node = self._by_node.collect(weights, risks.by_term).reshape(self._node_shape)
        remaining = np.empty(self._node_shape)
        by_node[:, ::-1].cumsum(axis=1, out=remaining[:, ::-1])
        return remaining.take(self._node_of_jump)

    @cached_property
    def _designs(self) -> StackedDesigns | None:
        rows = max(math.prod(self._node_shape), self._pattern_count)
        if rows * self.layout.width > LARGEST_STACK:
            return None
        pattern = self._pattern - self._pattern_count * (self._pattern >= self._pattern_count)
        return StackedDesigns(
            self._blocks, self.layout, self._patterns, self._node, pattern, self._node_of_jump
        )

    def _information(
        self, risks: _Risks, jumps: Floats, weights: Floats, expected: Floats
    ) -> FusedInformation | None:
        if self._designs is None:
            return None
        return self._designs.information(weights.take(self._path) * risks.by_term, expected, jumps)

    def _information_by_block(
        self, coefficients: Floats, log_jumps: Floats, weights: Floats
    ) -> Floats:
        pieces = []
        for number, block in enumerate(self._blocks):
            own = [coefficients[self._coefficients[number]], log_jumps[self._jumps[number]]]
            pieces.append(block.information(np.concatenate(own), weights[self._paths[number]]))
        return linalg.block_diag(*(each.coefficients for each in pieces))

    def _first_node(self, number: int) -> int:
        return number * self._node_shape[1]

    def _terms(self, number: int) -> _Terms:
        """A term up to each row's exit, and another up to its entry if it entered late."""
        block, sets = self._blocks[number], self._blocks[number].risk_sets
        at_risk = np.flatnonzero(sets.last > sets.first)
        late = at_risk[sets.first[at_risk] > 0]
        pattern = self._patterns[number].start + block.design.index
        return _Terms(
            self._paths[number][np.concatenate([at_risk, late])],
            np.concatenate([pattern[at_risk], self._pattern_count + pattern[late]]),
            self._first_node(number) + np.concatenate([sets.last[at_risk], sets.first[late]]),
        )

    def _event_matrix(self, path_count: int) -> _PathMatrix:
        """An event adds its pattern's linear predictor, and its time's log jump, to its path."""
        paths, columns = [], []
        for number, block in enumerate(self._blocks):
            paths += 2 * [self._paths[number][block.event_rows]]
            patterns = block.design.patterns_of(block.event_rows)
            columns.append(self._patterns[number].start + patterns)
            columns.append(self._pattern_count + self._jumps[number].start + block.event_jump)
        path, column = np.concatenate(paths), np.concatenate(columns)
        order = _order(path, path_count)
        shape = (path_count, self._pattern_count + self._jumps[-1].stop)
        return _PathMatrix(path[order], column[order], shape)


def _slices(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]).tolist())]


def _order(path: Ints, path_count: int) -> Ints:
    """NumPy sorts 16-bit integers by radix, which is several times quicker."""
    return np.argsort(path.astype(np.min_scalar_type(path_count)), kind="stable")
