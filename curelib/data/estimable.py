"""Refuses constant and collinear covariates, whose effects no transition could estimate."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats
from curelib.base.errors import InputError, Problem
from curelib.base.limits import Limits
from curelib.base.listing import listing
from curelib.data.cohort import Stays
from curelib.data.covariates import formulas_of
from curelib.spec.design import Design
from curelib.spec.formula import ENTRY_TIME, variables
from curelib.spec.model import ModelSpec
from curelib.spec.strata import MAX_STRATA, strata_columns

_UNEXPLAINED = 1e-10  # a column is collinear if less of its variance is unexplained


def check_formulas(
    covariates: pd.DataFrame, stays: Stays, model: ModelSpec, limits: Limits
) -> None:
    keys = {formula: key for key, formula in reversed(list(formulas_of(model)))}
    problems = {problem.message: problem for problem in _strata_problems(covariates, model)}
    for formula, key in reversed(keys.items()):
        try:
            frame = formula_frame(covariates, stays, model, formula)
            found = list(_problems(formula, frame, limits)) if len(frame) else []
        except InputError as error:
            found = list(error.problems)
        for problem in found:
            problems.setdefault(problem.message, Problem(problem.message, key, problem.column))
    if problems:
        raise InputError(problems.values())


def formula_frame(
    covariates: pd.DataFrame, stays: Stays, model: ModelSpec, formula: str | None
) -> pd.DataFrame:
    """The values that a formula is applied to."""
    names = [name for name in variables(formula) if name != ENTRY_TIME]
    # Selecting takes a millisecond, which Monte Carlo EM would pay at every iteration.
    frame = covariates if len(names) == covariates.shape[1] else covariates[names]
    if ENTRY_TIME not in variables(formula):
        return frame
    sources = [
        transition.source for transition in model.graph.transitions if transition.formula == formula
    ]
    at_risk = np.isin(stays.state, sources)
    return frame.iloc[stays.record[at_risk]].assign(**{ENTRY_TIME: stays.arrival[at_risk]})


def _strata_problems(covariates: pd.DataFrame, model: ModelSpec) -> Iterator[Problem]:
    for name, key in strata_columns(model).items():
        if covariates[name].isna().any():
            text = 'has missing values, which are not imputed. Use "missing_covariates": "drop".'
        elif (count := covariates[name].nunique()) > MAX_STRATA:
            text = (
                f"has {count:,} different values, and the limit is {MAX_STRATA}. Merge them into "
                "classes; for many small centres or matched sets, use `data.cluster` instead."
            )
        else:
            continue
        yield Problem(f"The column of strata, {name!r}, {text}", key, name)


def _problems(formula: str, frame: pd.DataFrame, limits: Limits) -> Iterator[Problem]:
    if constant := [name for name in frame.columns if _is_constant(frame[name])]:
        for name in constant:
            yield Problem(
                f"The covariate {name!r} is constant in the subjects used, so its effect cannot "
                "be estimated. Remove it from the formula.",
                column=name,
            )
        return
    design = Design.freeze(formula, frame)
    if len(design.terms) > limits.terms:
        yield Problem(
            f"The formula has {len(design.terms)} terms, and the limit is {limits.terms}. "
            "Merge levels, or use fewer interactions."
        )
        return
    complete = frame.dropna()
    # An interaction may have an empty cell by chance; the fit flags that coefficient alone.
    matrix = design.matrix(complete)[:, : design.main_effects]
    # A penalty settles a column that the data do not.
    matrix[:, [column.is_penalised for column in design.columns[: design.main_effects]]] = 0.0
    if len(complete) == len(frame) or len(complete) > 10 * matrix.shape[1]:
        for column, partners in _collinear(matrix):
            others = listing(design.terms[partner] for partner in partners)
            yield Problem(
                f"The term {design.terms[column]!r} is collinear with {others}, so their effects "
                "cannot be told apart. Remove one of them from the formula."
            )


def _is_constant(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return len(column.dtype.categories) == 1
    low, high = column.min(), column.max()
    return bool(high - low <= 1e-14 * max(abs(low), abs(high)))


def _collinear(matrix: Floats) -> Iterator[tuple[int, list[int]]]:
    """Each column that earlier ones and a constant determine, with those it depends on."""
    matrix -= matrix.mean(axis=0)
    products = matrix.T @ matrix
    spread = np.sqrt(np.diag(products))
    varies = spread > 0
    spread[~varies] = 1.0
    # Sweeping a column leaves, in the later ones, their residuals and their weights on it.
    swept = products / np.outer(spread, spread)
    kept: list[int] = []
    for column in np.flatnonzero(varies).tolist():
        if swept[column, column] < _UNEXPLAINED:
            yield column, [other for other in kept if abs(swept[other, column]) > 1e-6]
            continue
        pivot_row = swept[column] / swept[column, column]
        swept -= np.outer(swept[:, column], pivot_row)
        swept[column] = pivot_row
        kept.append(column)
