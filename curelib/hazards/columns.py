"""Centres and scales the columns of a block, and leaves out those that cannot be estimated."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints
from curelib.hazards.patterns import CovariatePatterns, weighted_gram

ALIASED = 1e-10  # the share of a column's variance that the earlier columns must leave unexplained
QUANTILE_ROWS = 1000
PENALTY_SHARE = 0.01  # of a penalised column's variance, which counts as its own whatever the data


@dataclass(frozen=True)
class DesignSegment:
    """Rows of a block that share a design. Its column j belongs to parameter `columns[j]`."""

    design: CovariatePatterns
    columns: tuple[int, ...]
    shifts: tuple[int, ...]  # parameters whose column is 1 on all of these rows
    stratum: str  # a baseline absorbs whatever is constant over the segments of one stratum


@dataclass(frozen=True)
class ScaledColumns:
    """A block's estimable parameters. A column enters as (x - centre) / scale.

    Indicators are left as they are, so that baselines are those of the reference levels.
    """

    parameters: Ints
    centre: Floats
    scale: Floats
    inflation: Floats  # each column's variance inflation factor

    @classmethod
    def of(
        cls, segments: Sequence[DesignSegment], penalised: Collection[int] = ()
    ) -> "ScaledColumns":
        """A `penalised` parameter is kept even if its column follows from the others."""
        parameters = sorted(
            {parameter for segment in segments for parameter in segment.columns + segment.shifts}
        )
        moments = [
            _SegmentMoments(segment, parameters) for segment in segments if segment.design.row_count
        ]
        rows = sum(moment.count for moment in moments)
        within_segments = sum(moment.squares for moment in moments)
        squares = within_segments + _between_segments(moments)
        squares += np.diag(PENALTY_SHARE * np.diag(squares) * np.isin(parameters, [*penalised]))
        rounding = rows * (1e-13 * np.max([np.abs(moment.mean) for moment in moments], axis=0)) ** 2
        kept = _independent_columns(squares, np.diag(squares) > rounding)

        rows_using = sum(moment.count * moment.used for moment in moments)
        indicator = np.all([moment.indicator for moment in moments], axis=0)
        centre = sum(moment.count * moment.mean for moment in moments) / np.maximum(rows_using, 1)
        sum_of_squares = np.where(
            np.diag(within_segments) > rounding, np.diag(within_segments), np.diag(squares)
        )
        scale = np.where(indicator, 1.0, np.sqrt(sum_of_squares / np.maximum(rows_using, 1)))
        # Outliers must not make an ordinary effect look enormous, nor the bulk look off-centre.
        bulk_range = np.max([moment.bulk_range for moment in moments], axis=0)
        has_outliers = (bulk_range > 0) & (scale > bulk_range) & ~indicator
        scale = np.where(has_outliers, bulk_range, scale)
        centre = np.where(
            has_outliers,
            np.sum([moment.count * moment.median for moment in moments], axis=0)
            / np.maximum(rows_using, 1),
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
        """The block's design: the segments' rows, one segment after another."""
        position = {parameter: place for place, parameter in enumerate(self.parameters.tolist())}
        ends = np.cumsum([0] + [len(segment.design.matrix) for segment in segments])
        matrix = np.zeros((ends[-1], len(position)), order="F")  # tall and narrow: work by column
        for segment, start, end in zip(segments, ends, ends[1:], strict=False):
            for column, parameter in enumerate(segment.columns):
                if (place := position.get(parameter)) is not None:
                    own = matrix[start:end, place]
                    np.subtract(segment.design.matrix[:, column], self.centre[place], out=own)
                    own /= self.scale[place]
            matrix[
                start:end, [position[shift] for shift in segment.shifts if shift in position]
            ] = 1.0
        if all(segment.design.shared_index is None for segment in segments):
            return CovariatePatterns(matrix)
        starts = zip(segments, ends, strict=False)
        return CovariatePatterns(
            matrix, np.concatenate([segment.design.index + offset for segment, offset in starts])
        )


class _SegmentMoments:
    """A segment's mean and centred sums of squares, over all of the block's parameters."""

    def __init__(self, segment: DesignSegment, parameters: list[int]) -> None:
        self.stratum = segment.stratum
        self.count = segment.design.row_count
        matrix = segment.design.matrix
        counts = segment.design.per_pattern(np.ones(self.count))
        mean = counts @ matrix / self.count
        places = np.searchsorted(parameters, segment.columns)
        self.used = np.isin(parameters, segment.columns + segment.shifts)
        self.mean = np.isin(parameters, segment.shifts).astype(float)
        self.mean[places] = mean
        self.squares = np.zeros((len(parameters), len(parameters)))
        self.squares[np.ix_(places, places)] = weighted_gram(matrix - mean, counts)
        sample = segment.design.rows(np.arange(0, self.count, 1 + self.count // QUANTILE_ROWS))
        low, median, high = np.sort(sample, axis=0)[
            (np.array([0.05, 0.5, 0.95]) * len(sample)).astype(int)
        ]
        self.median, self.bulk_range = np.zeros((2, len(parameters)))
        self.median[places], self.bulk_range[places] = median, high - low
        self.indicator = np.ones(len(parameters), bool)
        self.indicator[places] = [((column == 0) | (column == 1)).all() for column in matrix.T]


def _strata(moments: Sequence[_SegmentMoments]) -> list[list[_SegmentMoments]]:
    strata: dict[str, list[_SegmentMoments]] = {}
    for moment in moments:
        strata.setdefault(moment.stratum, []).append(moment)
    return list(strata.values())


def _between_segments(moments: Sequence[_SegmentMoments]) -> Floats:
    """The sums of squares between segments within strata.

    Differences between strata are left out, because the baselines absorb them.
    """
    squares = np.zeros_like(moments[0].squares)
    for segments in _strata(moments):
        counts = np.array([moment.count for moment in segments])
        means = np.array([moment.mean for moment in segments])
        means -= counts @ means / counts.sum()
        squares += (means.T * counts) @ means
    return squares


def _used_throughout(moments: Sequence[_SegmentMoments]) -> Bools:
    """Which columns are used by all or none of each stratum's segments.

    Only these can be centred without changing the model.
    """
    same = [moment.used == segments[0].used for segments in _strata(moments) for moment in segments]
    return np.asarray(np.all(same, axis=0))


def _independent_columns(squares: Floats, varies: Bools) -> Ints:
    """The columns that are not constant or a combination of earlier ones."""
    residual = squares.copy()
    kept = []
    for column in np.flatnonzero(varies):
        if residual[column, column] > ALIASED * squares[column, column]:
            kept.append(column)
            residual -= np.outer(residual[column], residual[column] / residual[column, column])
    return np.array(kept, np.intp)
