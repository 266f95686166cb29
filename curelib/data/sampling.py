"""How subjects were sampled: their case weights, and the clusters in which they came."""

import math
from dataclasses import dataclass

import numpy as np

from curelib.base.arrays import Floats, Ints, sums_by
from curelib.base.errors import field_error
from curelib.data.cells import Cells
from curelib.data.fields import Fields
from curelib.data.report import SamplingReport
from curelib.data.subjects import Subjects, identify

FINEST_BITS = 40  # a weight is rounded to at most this many binary places
FEW_CLUSTERS, VERY_FEW_CLUSTERS = 30, 10
UNEQUAL_WEIGHTS = 0.2  # an effective size below this share of the subjects gets a warning


@dataclass(frozen=True)
class Sampling:
    """Each subject's weight as the file gives it, and a number for their cluster.

    Either is None if the model names no such column.
    """

    weights: Floats | None
    clusters: Ints | None

    def sort_keys(self) -> list[Floats | Ints]:
        return [column for column in (self.weights, self.clusters) if column is not None]


def read_sampling(fields: Fields, subjects: Subjects, *, may_be_blank: bool = False) -> Sampling:
    """Read `data.weights` and `data.cluster`, recording their problems in `fields`.

    `may_be_blank` is for a table in which only some of a subject's rows need give the values.
    """
    weights = clusters = None
    if name := fields.spec.weights:
        column = fields.column("data.weights", name)
        if not may_be_blank:
            advice = "Fill it in, or use 0 to leave the subject out."
            fields.reject(~column.present, column, f"the weight is missing. {advice}")
        weights = _by_subject(fields, column, "weight", _weights(fields, column), subjects)
    if name := fields.spec.cluster:
        column = fields.column("data.cluster", name)
        if not may_be_blank:
            advice = "Fill it in; a subject who belongs with no other needs a value of their own."
            fields.reject(~column.present, column, f"the cluster is missing. {advice}")
        codes = np.where(column.present, identify(column).of_row, np.nan)
        clusters = np.nan_to_num(_by_subject(fields, column, "cluster", codes, subjects))
    return Sampling(weights, None if clusters is None else clusters.astype(np.intp))


def _weights(fields: Fields, column: Cells) -> Floats:
    """Each row's weight; NaN where it has a problem."""
    values = fields.numbers(column, "A weight must be a finite number that is 0 or more.")
    fields.reject(
        values < 0,
        column,
        lambda row: (
            f"the weight {column.shown(row)} is negative. Correct it, or use 0 to leave the "
            "subject out."
        ),
    )
    if (values == 0).all():
        text = f"every weight in {column.name!r} is zero, so no subject is left. Check the column."
        fields.refuse("data.weights", text, column.name)
    return np.where(values < 0, np.nan, values)


def _by_subject(
    fields: Fields, column: Cells, what: str, values: Floats, subjects: Subjects
) -> Floats:
    """Each subject's value, or NaN if they have none. Their rows must agree."""
    known = np.flatnonzero(~np.isnan(values))[::-1]
    first = np.full(len(subjects), -1)
    first[subjects.of_row[known]] = known
    own = np.where(first >= 0, values[first], np.nan)

    def describe(row: int) -> str:
        other = first[subjects.of_row[row]]
        return (
            f"the {what} changes within the subject: it is {column.shown(row)} here and "
            f"{column.shown(other)} in row {fields.number(other)}. Give all of a subject's rows "
            f"the same {what}."
        )

    fields.reject(np.abs(values - own[subjects.of_row]) > 0, column, describe)
    return own


def relative_weights(weights: Floats) -> Floats:
    """Positive weights divided by their mean, and rounded so that every sum of them is exact.

    With a mean of 1, the tolerances and thresholds that suit counts suit the weights. With exact
    sums, a risk set that empties holds exactly zero. Two spare bits leave room for a resample.

    Examples
    --------
    >>> relative_weights(np.array([0.001, 0.003])).tolist()
    [0.5, 1.5]
    """
    step = 2.0 ** -min(FINEST_BITS, 51 - math.ceil(math.log2(len(weights))))
    steps: Floats = np.maximum(np.rint(weights / weights.mean() / step), 1.0)
    return steps * step


def effective_size(weights: Floats) -> float:
    """The number of equal weights that give a mean of the same precision (Kish, 1965)."""
    return float(weights.sum() ** 2 / np.square(weights).sum())


def cohort_sampling(
    fields: Fields, sampling: Sampling, used: Ints
) -> tuple[Floats, Ints | None, SamplingReport | None]:
    """The `weights` and `clusters` of a cohort of the subjects `used`, and their summary."""
    weights, clusters = np.ones(len(used)), np.arange(len(used))
    if not fields.spec.has_sampling_design:
        return weights, None, None
    report = SamplingReport()
    if sampling.weights is not None:
        given = sampling.weights[used]
        weights = relative_weights(given)
        report = SamplingReport(mean_weight=given.mean(), effective_size=effective_size(weights))
        _warn_of_unequal_weights(fields, weights)
    if sampling.clusters is not None:
        is_used = np.bincount(sampling.clusters[used]) > 0
        clusters = (is_used.cumsum() - 1)[sampling.clusters[used]]
        sizes = sums_by(clusters, weights, 0)
        _check_cluster_count(fields, sizes)
        counts = {"clusters": len(sizes), "effective_clusters": effective_size(sizes)}
        report = report.model_copy(update=counts)
    return weights, clusters, report


def _warn_of_unequal_weights(fields: Fields, weights: Floats) -> None:
    effective, size = effective_size(weights), len(weights)
    if effective < UNEQUAL_WEIGHTS * size or effective < min(FEW_CLUSTERS, size / 2):
        fields.warn(
            "unequal_weights",
            f"The weights are so unequal that the {size:,} subjects count as about "
            f"{effective:,.0f}. A few subjects decide the estimates, and robust intervals may be "
            "too narrow. Check the largest weights, and see whether capping them changes the "
            "conclusions.",
            "serious" if effective < VERY_FEW_CLUSTERS else "caution",
        )


def _check_cluster_count(fields: Fields, sizes: Floats) -> None:
    if len(sizes) < 2:
        raise field_error(
            "data.cluster",
            f"all the subjects are in one cluster of {fields.spec.cluster!r}, and robust errors "
            "come from the differences between clusters. Name another column, or remove the key.",
        )
    effective = round(effective_size(sizes))
    if effective < FEW_CLUSTERS:
        unequal = f", so unequal in size that they count as about {effective}"
        fields.warn(
            "few_clusters",
            f"There are {len(sizes):,} clusters{unequal if effective < 0.9 * len(sizes) else ''}. "
            f"With fewer than {FEW_CLUSTERS}, robust and bootstrap intervals are too narrow and "
            "p-values too small. With so few, use the column as a covariate or as `strata` "
            "in place of `data.cluster`.",
            "serious" if effective < VERY_FEW_CLUSTERS else "caution",
        )
