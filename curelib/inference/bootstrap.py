"""The nonparametric bootstrap of subjects or clusters, in replicates that can be spread."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from curelib.base.arrays import Floats, Ints
from curelib.base.errors import InputError
from curelib.base.intervals import TAIL
from curelib.base.progress import ProgressCallback
from curelib.base.seeds import stream
from curelib.data.cohort import Cohort
from curelib.estimators.base import Estimator, Piece
from curelib.likelihood.diagnosis import BOOTSTRAP_ADVICE
from curelib.result.document import (
    FIRST_EDITION,
    Bootstrap,
    Coefficient,
    Estimate,
    ResultDocument,
    Table,
    Uncertainty,
)
from curelib.result.parts import finite, naming
from curelib.spec.notices import Notice, by_severity

ENOUGH_REPLICATES = 200
DRAWS_BUDGET = 40_000  # numbers kept for prediction intervals, if that is over 200 replicates


def run_replicate(
    estimator: Estimator,
    document: ResultDocument,
    seed: int,
    number: int,
    progress: ProgressCallback,
) -> Piece:
    """Fit replicate `number`. Its resample depends only on the seed and that number."""
    rng = stream(seed, "bootstrap", number)
    weights = estimator.cohort.weights * _times_drawn(estimator.cohort, rng)
    try:
        replicate = estimator.replicate(document, weights, rng, progress)
    except (InputError, np.linalg.LinAlgError):  # a sample on which the method has no answer
        return {"values": None}
    if not replicate.converged:
        return {"values": None}
    values = [finite(value) for value in replicate.values]
    piece: Piece = {"values": values, "infinite": list(replicate.infinite)}
    piece["edition"] = estimator.editions.bootstrap
    return piece | {"adjustment": replicate.adjustment} if replicate.adjustment else piece


def _times_drawn(cohort: Cohort, rng: np.random.Generator) -> Ints:
    """How often each subject is in a resample. The subjects of a cluster are drawn together."""
    clusters = np.arange(cohort.size) if cohort.clusters is None else cohort.clusters
    count = int(clusters.max()) + 1
    return np.bincount(rng.integers(count, size=count), minlength=count)[clusters]


def pool_replicates(document: ResultDocument, seed: int, pieces: Sequence[Piece]) -> ResultDocument:
    """The result with bootstrap standard errors and percentile intervals in place of its own."""
    kept = [piece for piece in pieces if piece["values"] is not None]
    if len(kept) < 2:
        raise InputError(
            f"Only {len(kept)} of {len(pieces)} bootstrap replicates could be fitted, and it takes "
            "at least 2. Ask for more replicates, or simplify the model."
        )
    values = np.array([piece["values"] for piece in kept], float)
    infinite = np.zeros(values.shape, bool)
    for row, piece in zip(infinite, kept, strict=True):
        row[piece["infinite"]] = True
    # The columns are taken in the order that `Replicate` gives.
    columns = zip(values.T, infinite.T, strict=True)
    coefficients = [_coefficient(each, *next(columns)) for each in document.coefficients]
    bins = [next(columns) for each in document.baselines if each.steps for _ in each.steps.bins]
    tables = [_table(table, columns) if table.resampled else table for table in document.tables]
    cure = document.cure
    if cure:
        fraction = Estimate(
            estimate=cure.fraction.estimate, method="bootstrap", **_spread(*next(columns))
        )
        cure = cure.model_copy(update={"fraction": fraction})
    summary = Bootstrap(
        replicates=len(pieces),
        seed=seed,
        failed=len(pieces) - len(kept),
        infinite=int(infinite.any(axis=1).sum()),
        edition=min(piece.get("edition", FIRST_EDITION) for piece in kept),
    )
    warnings = [*_still_true(document.warnings), *_notices(summary, coefficients)]
    draws = _draws(values[:, : len(coefficients) + len(bins)], coefficients)
    return document.model_copy(
        update={
            "coefficients": coefficients,
            "tables": tables,
            "cure": cure,
            "uncertainty": Uncertainty(method="bootstrap", draws=draws),
            "bootstrap": summary,
            "warnings": by_severity([*warnings, *_adjustments(kept)]),
        }
    )


def _spread(values: Floats, infinite: np.ndarray) -> dict[str, float | None]:
    """Infinite replicates count in the percentiles, but would make the standard error arbitrary."""
    known = ~np.isnan(values)
    bounded = values[known & ~infinite]
    if known.sum() < 2:
        return {"se": None, "lower": None, "upper": None}
    lower, upper = np.quantile(values[known], [TAIL, 1 - TAIL]).tolist()
    se = float(bounded.std(ddof=1)) if len(bounded) > 1 else None
    return {"se": se, "lower": lower, "upper": upper}


def _coefficient(coefficient: Coefficient, values: Floats, infinite: np.ndarray) -> Coefficient:
    counted = {"infinite_replicates": int(infinite.sum())}
    if coefficient.flag:
        return coefficient.model_copy(update=counted)
    known = ~np.isnan(values)
    # This p is the level at which the percentile interval would just reach zero.
    beyond = int(min((values <= 0).sum(), (values >= 0).sum()))
    test = {"p": min(1.0, float(2 * (beyond + 1) / (known.sum() + 1))), "p_is_bound": beyond == 0}
    # A quantile is infinite if it is interpolated from any infinite replicate.
    rank = TAIL * (known.sum() - 1)
    sides = {"lower_is_infinite": values < 0, "upper_is_infinite": values > 0}
    unbounded = {name: bool((infinite & side).sum() > int(rank)) for name, side in sides.items()}
    limits = {"method": None, **unbounded, **_spread(values, infinite)}
    return coefficient.model_copy(update=counted | limits | test)


def _table(table: Table, columns: Iterator[tuple[Floats, np.ndarray]]) -> Table:
    rows = []
    for row in table.rows:
        cells, spread = dict(zip(table.columns, row, strict=True)), _spread(*next(columns))
        filled = cells if cells["estimate"] is None else cells | spread
        rows.append([filled[name] for name in table.columns])
    return table.model_copy(update={"rows": rows})


def _draws(values: Floats, coefficients: Sequence[Coefficient]) -> list[list[float]]:
    """The first replicates, with the estimate standing in where one has no value."""
    count = max(ENOUGH_REPLICATES, DRAWS_BUDGET // max(values.shape[1], 1))
    estimates = np.zeros(values.shape[1])
    estimates[: len(coefficients)] = [each.estimate or 0.0 for each in coefficients]
    draws = np.where(np.isnan(values[:count]), estimates, values[:count])
    draws[:, len(coefficients) :] = draws[:, len(coefficients) :].round(5)
    rows: list[list[float]] = draws.tolist()
    return rows


def _still_true(warnings: Sequence[Notice]) -> Iterator[Notice]:
    """The fit's warnings, less those about the intervals that this bootstrap replaces."""
    for notice in warnings:
        if not notice.code.startswith("bootstrap_") and notice.code != "not_quadratic":
            message = notice.message.removesuffix(BOOTSTRAP_ADVICE)
            yield notice.model_copy(update={"message": message})


def _adjustments(kept: Sequence[Piece]) -> Iterator[Notice]:
    counts = Counter(piece["adjustment"] for piece in kept if "adjustment" in piece)
    for adjustment, count in counts.items():
        message = f"In {count} of the {len(kept)} replicates used, {adjustment}."
        yield Notice(code="bootstrap_adjusted", message=message)


def _notices(summary: Bootstrap, coefficients: Sequence[Coefficient]) -> Iterator[Notice]:
    kept = summary.replicates - summary.failed
    if summary.failed:
        yield Notice(
            code="bootstrap_failures",
            message=f"{summary.failed} of {summary.replicates} replicates could not be fitted and "
            "were left out, so the intervals may be too narrow. If that is more than a few in a "
            "hundred, raise `max_iterations` or simplify the model.",
        )
    often = [
        each
        for each in coefficients
        if not each.flag and (each.infinite_replicates or 0) > TAIL * kept
    ]
    if often:
        yield Notice(
            code="bootstrap_infinite",
            message=f"These were infinite in over 2.5% of replicates: {naming(often)}. Their "
            "intervals may therefore be unbounded, and their standard errors describe the "
            "finite replicates only. Merge sparse levels, drop the terms, or set a `ridge`.",
        )
    if kept < ENOUGH_REPLICATES:
        yield Notice(
            code="bootstrap_few_replicates",
            message=f"Percentile intervals from {kept} replicates are rough and tend to be too "
            "narrow. Use 1,000 for a report.",
        )
