"""Rubin's rules: standard errors from fits to several proper imputations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from curelib.base.arrays import Floats
from curelib.base.intervals import TAIL
from curelib.estimators.base import Piece
from curelib.result.document import Coefficient, Estimates, Uncertainty
from curelib.result.parts import naming, probability
from curelib.spec.notices import Notice

MOSTLY_MISSING = 0.7
MAX_FREEDOM = 1e9  # as good as infinite


@dataclass(frozen=True)
class Pooled:
    """A quantity that too few imputations could estimate has NaN throughout."""

    covariance: Floats
    missing_information: Floats
    degrees_of_freedom: Floats


def chain_piece(draws: Floats, covariance: Floats | None) -> Piece:
    """A chain's estimates, a row for each imputation, and the covariance within one of them.

    The columns are those that `Uncertainty` describes, then the cure fraction if there is one.
    """

    def as_json(values: Floats) -> Any:
        return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()

    within = None if covariance is None else as_json(covariance)
    return {"draws": as_json(draws), "covariance": within}


def pool(draws: Floats, covariances: Floats, chains: int) -> Pooled:
    """Total = within + (1 + 1/m) between, from m draws in `chains` independent runs.

    Each quantity is pooled over the imputations in which it is not NaN.
    """
    seen = ~np.isnan(draws)
    count = np.where(seen.sum(axis=0) > 1, seen.sum(axis=0), np.nan)
    deviations = np.where(seen, draws - np.nansum(draws, axis=0) / count, 0.0)
    deviations *= np.sqrt((1 + 1 / count) / (count - 1))
    between = deviations.T @ deviations
    known = (~np.isnan(np.diagonal(covariances, axis1=1, axis2=2))).sum(axis=0)
    root = np.sqrt(np.where(known > 0, known, np.nan))
    total = np.nansum(covariances, axis=0) / np.outer(root, root) + between

    share = np.diag(between) / np.maximum(np.diag(total), np.finfo(float).tiny)
    # The draws of a chain are correlated by up to that share, so they count for less.
    independent = count / (1 + np.maximum(count / chains - 1, 0) * share**2)
    freedom = (independent - 1) / np.maximum(share**2, (independent - 1) / MAX_FREEDOM)
    return Pooled(total, share + (1 - share) * 2 / (freedom + 3), freedom)


def pool_chains(estimates: Estimates, chains: Sequence[Piece]) -> Estimates:
    """The same estimates with standard errors, t intervals and the missing information."""
    draws = np.array([draw for chain in chains for draw in chain["draws"]], float)
    within = [chain["covariance"] for chain in chains if chain["covariance"] is not None]
    if not within:
        return estimates.model_copy(update={"warnings": [*estimates.warnings, _no_covariance()]})
    pooled = pool(draws, np.array(within, float), len(chains))
    coefficients = [
        _coefficient(each, pooled, position) for position, each in enumerate(estimates.coefficients)
    ]
    covariance, cure = np.nan_to_num(pooled.covariance), estimates.cure
    if cure:
        fraction = probability(cure.fraction.estimate or 0.0, covariance[-1, -1])
        covariance, cure = covariance[:-1, :-1], cure.model_copy(update={"fraction": fraction})
    flagged = [position for position, each in enumerate(coefficients) if each.flag]
    covariance[flagged] = covariance[:, flagged] = 0.0
    return estimates.model_copy(
        update={
            "coefficients": coefficients,
            "cure": cure,
            "uncertainty": Uncertainty(method="rubin", covariance=covariance.tolist()),
            "warnings": [*estimates.warnings, *_notices(coefficients, draws)],
        }
    )


def _coefficient(coefficient: Coefficient, pooled: Pooled, position: int) -> Coefficient:
    estimate, variance = coefficient.estimate, pooled.covariance[position, position]
    if coefficient.flag or estimate is None or not variance > 0:
        return coefficient
    se, freedom = float(np.sqrt(variance)), pooled.degrees_of_freedom[position]
    margin = float(stdtrit(freedom, 1 - TAIL)) * se
    return coefficient.model_copy(
        update={
            "se": se,
            "lower": estimate - margin,
            "upper": estimate + margin,
            "p": float(2 * stdtr(freedom, -abs(estimate) / se)),
            "missing_information": float(pooled.missing_information[position]),
        }
    )


def _no_covariance() -> Notice:
    return Notice(
        code="weakly_identified",
        message="No imputed data set gave a clear maximum, so there are no standard errors. "
        "Simplify the model, or bootstrap it.",
    )


def _notices(coefficients: Sequence[Coefficient], draws: Floats) -> Iterator[Notice]:
    lost = np.isnan(draws.sum(axis=0))
    if unsteady := [c for c, gone in zip(coefficients, lost, strict=False) if gone and not c.flag]:
        yield Notice(
            code="weakly_identified",
            message=f"In some imputations these had no finite estimate: {naming(unsteady)}. "
            "Their standard errors rest on the others, and are too small. Merge sparse levels, "
            "drop the terms, or set a `ridge` penalty.",
        )
    if vague := [c for c in coefficients if (c.missing_information or 0.0) > MOSTLY_MISSING]:
        yield Notice(
            code="mostly_imputed",
            message=f"Over {MOSTLY_MISSING:.0%} of the information on these is missing: "
            f"{naming(vague)}. They lean on the assumptions of the imputation, and their standard "
            "errors are rough. Raise `imputations`, and compare with a fit that imputes nothing.",
        )
