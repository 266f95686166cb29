"""Centres and scales the columns of a block, and leaves out those that cannot be estimated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints
from curelib.hazards.patterns import CovariatePatterns

ALIASED = 1e-10  # the share of a column's variance that the earlier columns must leave unexplained
QUANTILE_ROWS = 1000


@dataclass(frozen=True)
class DesignSegment:
    """Rows of a block that use one design, in which column j belongs to parameter columns[j]."""

    design: CovariatePatterns
    columns: tuple[int, ...]
    shifts: tuple[int, ...]  # parameters whose column is 1 on all of these rows
    stratum: str


@dataclass(frozen=True)
class ScaledColumns:
    """A block's estimable parameters. A column enters as (x - centre) / scale.

    Indicators are left as they are, so that baselines are those of the reference levels.
    """

    parameters: Ints
    centre: Floats
    scale: Floats
    inflation: Floats  # the variance inflation factor of each

    @classmethod
    def of(cls, segments: Sequence[DesignSegment]) -> "ScaledColumns":
        parameters = sorted(
            {each for segment in segments for each in segment.columns + segment.shifts}
        )
        moments = [
            _Moments(segment, parameters) for segment in segments if len(segment.design.index)
        ]
        rows = sum(each.count for each in moments)
        within_slabs = sum(each.squares for each in moments)
        squares = within_slabs + _between_slabs(moments)
        rounding = rows * (1e-13 * np.max([np.abs(each.mean) for each in moments], axis=0)) ** 2
        kept = _independent(squares, np.diag(squares) > rounding)

        uses = sum(each.count * each.used for each in moments)
        indicator = np.all([each.indicator for each in moments], axis=0)
        centre = sum(each.count * each.mean for each in moments) / np.maximum(uses, 1)
        spread = np.where(np.diag(within_slabs) > rounding, np.diag(within_slabs), np.diag(squares))
        scale = np.where(indicator, 1.0, np.sqrt(spread / np.maximum(uses, 1)))
        # Outliers must not make an ordinary effect look enormous, nor the bulk look off-centre.
        bulk_range = np.max([each.bulk_range for each in moments], axis=0)
        has_outliers = (bulk_range > 0) & (scale > bulk_range) & ~indicator
        scale = np.where(has_outliers, bulk_range, scale)
        centre = np.where(
            has_outliers,
            np.sum([each.count * each.median for each in moments], axis=0) / np.maximum(uses, 1),
            centre,
        )
        root = np.sqrt(np.diag(squares)[kept])
        return cls(
            np.array(parameters, np.intp)[kept],
            np.where(indicator | ~_used_throughout(moments), 0.0, centre)[kept],
            scale[kept],
            np.diag(np.linalg.inv(squares[np.ix_(kept, kept)] / np.outer(root, root))),
        )

    def stack(self, segments: Sequence[DesignSegment]) -> CovariatePatterns:
        """The block's design: the slabs' rows, one slab after another."""
        position = {parameter: place for place, parameter in enumerate(self.parameters.tolist())}
        ends = np.cumsum([0] + [len(segment.design.matrix) for segment in segments])
        matrix = np.zeros((ends[-1], len(position)), order="F")  # tall and narrow: work by column
        for segment, start, end in zip(segments, ends, ends[1:], strict=False):
            for column, parameter in enumerate(segment.columns):
                if (place := position.get(parameter)) is not None:
                    centred = segment.design.matrix[:, column] - self.centre[place]
                    matrix[start:end, place] = centred / self.scale[place]
            matrix[start:end, [position[each] for each in segment.shifts if each in position]] = 1.0
        starts = zip(segments, ends, strict=False)
        return CovariatePatterns(
            matrix, np.concatenate([segment.design.index + at for segment, at in starts])
        )


class _Moments:
    """A slab's mean and centred sums of squares, over all of the block's parameters."""

    def __init__(self, segment: DesignSegment, parameters: list[int]) -> None:
        self.stratum = segment.stratum
        self.count = len(segment.design.index)
        matrix = segment.design.matrix
        counts = segment.design.per_pattern(np.ones(self.count))
        mean = counts @ matrix / self.count
        places = np.searchsorted(parameters, segment.columns)
        self.used = np.isin(parameters, segment.columns + segment.shifts)
        self.mean = np.isin(parameters, segment.shifts).astype(float)
        self.mean[places] = mean
        self.squares = np.zeros((len(parameters), len(parameters)))
        centred = matrix - mean
        self.squares[np.ix_(places, places)] = (centred.T * counts) @ centred
        sample = matrix[segment.design.index[:: 1 + self.count // QUANTILE_ROWS]]
        low, median, high = np.sort(sample, axis=0)[
            (np.array([0.05, 0.5, 0.95]) * len(sample)).astype(int)
        ]
        self.median, self.bulk_range = np.zeros((2, len(parameters)))
        self.median[places], self.bulk_range[places] = median, high - low
        self.indicator = np.ones(len(parameters), bool)
        self.indicator[places] = [((column == 0) | (column == 1)).all() for column in matrix.T]


def _strata(moments: Sequence[_Moments]) -> list[list[_Moments]]:
    names = dict.fromkeys(each.stratum for each in moments)
    return [[each for each in moments if each.stratum == name] for name in names]


def _between_slabs(moments: Sequence[_Moments]) -> Floats:
    """Sums of squares between the slabs of a stratum; a baseline absorbs those between strata."""
    squares = np.zeros_like(moments[0].squares)
    for segments in _strata(moments):
        counts = np.array([each.count for each in segments])
        means = np.array([each.mean for each in segments])
        means -= counts @ means / counts.sum()
        squares += (means.T * counts) @ means
    return squares


def _used_throughout(moments: Sequence[_Moments]) -> Bools:
    """Only a column that all or none of a stratum's slabs use can be centred without effect."""
    same = [each.used == segments[0].used for segments in _strata(moments) for each in segments]
    return np.asarray(np.all(same, axis=0))


def _independent(squares: Floats, varies: Bools) -> Ints:
    """The columns that are not constant or a combination of earlier ones."""
    residual = squares.copy()
    kept = []
    for column in np.flatnonzero(varies):
        if residual[column, column] > ALIASED * squares[column, column]:
            kept.append(column)
            residual -= np.outer(residual[column], residual[column] / residual[column, column])
    return np.array(kept, np.intp)
