"""A parametric hazard with a baseline for each stratum, and coefficients common to them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from curelib.base.arrays import Floats, Ints
from curelib.hazards.block import Block, BlockEvaluation, BlockInformation, Rows
from curelib.hazards.newton import Penalty
from curelib.hazards.parametric import ParametricBlock

HELD_AT_ZERO = 1e12  # a ridge that keeps the effects out of the search for a stratum's start


def rows_of_stratum(rows: Rows, chosen: Ints) -> Rows:
    """Some of the rows, with only the covariate patterns that they use."""
    used, pattern = np.unique(rows.patterns.patterns_of(chosen), return_inverse=True)
    times = rows.entry[chosen], rows.exit[chosen]
    background = None if rows.background is None else rows.background[chosen]
    return Rows(*times, rows.event[chosen], pattern, rows.design[used], background)


class StratifiedBlock(Block):
    """The sum of the strata's own likelihoods. `members[s]` are the rows of `strata[s]`.

    Theta holds the baseline parameters of one stratum after another, and then the coefficients.
    """

    def __init__(self, strata: Sequence[ParametricBlock], members: Sequence[Ints]) -> None:
        self.strata, self._members = strata, members
        self._size = sum(map(len, members))
        sizes = [len(block.family.parameter_names) for block in strata]
        ends = np.cumsum(sizes)
        effects = ends[-1] + np.arange(len(strata[0].scale))
        # Where each stratum's own theta lies in this block's.
        self.places: list[Ints] = [
            np.append(np.arange(end - size, end), effects)
            for size, end in zip(sizes, ends, strict=True)
        ]
        ridge, bound = np.empty((2, ends[-1] + len(effects)))
        for block, place, size in zip(strata, self.places, sizes, strict=True):
            ridge[place], bound[place] = block.penalty.ridge, block.penalty.bound
            held = np.append(np.zeros(size), np.full(len(effects), HELD_AT_ZERO))
            block.penalty = replace(block.penalty, ridge=held)
        self.penalty = Penalty(ridge, bound)

    def start(self, weights: Floats) -> Floats:
        theta = np.zeros(self.coefficient_count)
        for block, rows, place in self._each():
            theta[place] = block.start(weights[rows])
        return theta

    def evaluate(self, theta: Floats) -> BlockEvaluation:
        evaluations = [block.evaluate(theta[place]) for block, _, place in self._each()]
        log_likelihood = np.empty(self._size)
        for evaluation, rows in zip(evaluations, self._members, strict=True):
            log_likelihood[rows] = evaluation.log_likelihood

        def score(weights: Floats) -> Floats:
            total = np.zeros(len(theta))
            for evaluation, (_, rows, place) in zip(evaluations, self._each(), strict=True):
                total[place] += evaluation.score(weights[rows])
            return total

        return BlockEvaluation(log_likelihood, score)

    def information(self, theta: Floats, weights: Floats) -> BlockInformation:
        total = np.zeros((len(theta), len(theta)))
        for block, rows, place in self._each():
            own = block.information(theta[place], weights[rows])
            total[np.ix_(place, place)] += own.coefficients
        return BlockInformation.without_jumps(total)

    def row_scores(self, theta: Floats, rows: Ints) -> Floats:
        stratum, position = np.empty((2, self._size), np.intp)
        for number, members in enumerate(self._members):
            stratum[members], position[members] = number, np.arange(len(members))
        stratum, position = stratum[rows], position[rows]
        scores = np.zeros((len(rows), len(theta)))
        for number, (block, _, place) in enumerate(self._each()):
            asked = np.flatnonzero(stratum == number)
            scores[np.ix_(asked, place)] = block.row_scores(theta[place], position[asked])
        return scores

    def to_reported(self, coefficients: Floats) -> tuple[Floats, Floats]:
        values, jacobian = np.empty(len(coefficients)), np.zeros((len(coefficients),) * 2)
        for block, _, place in self._each():
            values[place], jacobian[np.ix_(place, place)] = block.to_reported(coefficients[place])
        return values, jacobian

    def from_reported(self, values: Floats) -> Floats:
        coefficients = np.empty(len(values))
        for block, _, place in self._each():
            coefficients[place] = block.from_reported(values[place])
        return coefficients

    def _each(self) -> Iterator[tuple[ParametricBlock, Ints, Ints]]:
        return zip(self.strata, self._members, self.places, strict=True)


def parametric_strata(block: Block) -> list[tuple[ParametricBlock, Ints]]:
    """A parametric block's baselines, each with the place of its own theta in the block's."""
    if isinstance(block, StratifiedBlock):
        return list(zip(block.strata, block.places, strict=True))
    assert isinstance(block, ParametricBlock)
    return [(block, np.arange(block.coefficient_count))]
