"""The joint distribution of the incomplete covariates, given the complete ones.

It is a chain of regressions, each on the complete covariates and the earlier incomplete ones. The
discrete come first, so that given them the continuous are jointly normal.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from curelib.base.arrays import Floats, Ints
from curelib.base.errors import field_error
from curelib.data.cohort import Cohort
from curelib.estimators.monte_carlo.regressions import (
    fit_multinomial,
    fit_normal,
    log_probabilities,
)
from curelib.estimators.monte_carlo.variables import (
    DiscreteVariable,
    Variable,
    describe,
    incomplete_names,
    require_fixed_in_time,
)
from curelib.result.document import Cell, Table
from curelib.spec.model import ModelSpec

TABLE = "imputation_model"
MAX_COEFFICIENTS = 1000  # of one multinomial regression, whose cost grows with their square
EVEN_SHARE = 0.2  # this share of proposals is spread evenly, so that rare levels are tried too
EXTRA_SPREAD = 0.5  # widens normal proposals, as the history can put a value in the tail

Regressions = tuple[Floats, ...]  # the coefficients of each incomplete variable's regression


class CovariateModel:
    """The regressions from which missing covariates are proposed.

    `coded` has a row for each subject and a column for each of `variables`; NaN is missing.
    """

    def __init__(self, cohort: Cohort, model: ModelSpec) -> None:
        frame, names = cohort.covariates, incomplete_names(cohort)
        described = [describe(frame[name], model) for name in frame] if names else []
        complete = [each for each in described if each.name not in names]
        incomplete = [each for each in described if each.name in names]
        require_fixed_in_time(cohort, incomplete)
        self.discrete = [each for each in incomplete if isinstance(each, DiscreteVariable)]
        continuous = [each for each in incomplete if not isinstance(each, DiscreteVariable)]
        self.variables: list[Variable] = [*self.discrete, *continuous]
        self._terms = ["Intercept", *(t for each in complete + self.variables for t in each.terms)]
        # A variable's own terms start where its predictors end.
        widths = [1 + sum(len(each.terms) for each in complete)]
        self._starts = np.cumsum(widths + [len(each.terms) for each in self.variables]).tolist()
        self._refuse_large_regressions()

        def at_start(variable: Variable) -> Floats:
            return variable.encode(frame[variable.name])[cohort.first_record]

        self.coded = np.column_stack([np.empty((cohort.size, 0)), *map(at_start, self.variables)])
        known = (each.columns(at_start(each)) for each in complete)
        self._known = np.column_stack([np.ones(cohort.size), *known])

    def filled(self) -> Floats:
        """`coded` with its gaps filled by the observed values in turn, to give the right spread."""
        coded = self.coded.copy()
        for column in coded.T:
            missing = np.isnan(column)
            column[missing] = np.resize(column[~missing], missing.sum())
        return coded

    def start(self) -> Regressions:
        """Each regression, fitted to the subjects who have its response."""
        predictors = self._predictors(np.arange(len(self.coded)), self.filled())
        seen = (~np.isnan(self.coded)).astype(float)
        return tuple(
            self._fit_one(number, predictors, seen[:, number], np.zeros(shape))
            for number, shape in enumerate(self._shapes())
        )

    def fit(self, subject: Ints, coded: Floats, weights: Floats, near: Regressions) -> Regressions:
        """The M-step, on completed copies of subjects."""
        predictors = self._predictors(subject, coded)
        return tuple(self._fit_one(k, predictors, weights, start) for k, start in enumerate(near))

    def propose(
        self, regressions: Regressions, subjects: Ints, uniforms: Floats, evenly: bool
    ) -> tuple[Floats, Floats]:
        """Completions from `uniforms` (subjects, candidates, variables), and their log weights.

        A weight is the density over that of the proposal, up to a factor for each subject.
        `evenly` gives every level of a discrete variable the same share of the unit interval.
        """
        coded = np.repeat(self.coded[subjects, None], uniforms.shape[1], axis=1)
        log_weights = np.zeros(coded.shape[:2])
        predictors = np.empty((*coded.shape[:2], self._starts[len(self.discrete)]))
        predictors[..., : self._starts[0]] = self._known[subjects, None]
        even = 1.0 if evenly else EVEN_SHARE
        for number, variable in enumerate(self.discrete):
            start, end = self._starts[number : number + 2]
            logs = log_probabilities(predictors[..., :start], regressions[number])
            proposal = (1 - even) * np.exp(logs) + even / len(logs)
            drawn = (proposal[:-1].cumsum(axis=0) < uniforms[..., number]).sum(axis=0)
            missing = np.isnan(coded[..., number])
            coded[..., number] = level = np.where(missing, drawn, coded[..., number])
            ratios = logs - missing * np.log(proposal)
            log_weights += np.take_along_axis(ratios, level.astype(np.intp)[None], axis=0)[0]
            predictors[..., start:end] = variable.columns(level)
        if (first := len(self.discrete)) < len(self.variables):
            coded[..., first:], density = _conditional_normal(
                regressions[first:], predictors, coded[:, 0, first:], uniforms[..., first:]
            )
            log_weights += density
        return coded, log_weights

    def tables(self, regressions: Regressions) -> list[Table]:
        """The regressions as a result stores them."""
        values = (value for each in regressions for value in each.ravel().tolist())
        rows: list[list[Cell]] = [
            [*names, value] for names, value in zip(self._labels(), values, strict=True)
        ]
        table = Table(
            name=TABLE,
            title="Regressions used to impute covariates",
            columns=["response", "term", "estimate"],
            rows=rows,
            note="Log odds against the first level for a discrete response, linear for a "
            "continuous one. Continuous covariates are standardised, as responses and as terms.",
        )
        return [table] if rows else []

    def restore(self, table: Table | None) -> Regressions:
        values = np.array([row[-1] for row in table.rows] if table else [], float)
        shapes = self._shapes()
        pieces = np.split(
            values, np.cumsum([rows * columns for rows, columns in shapes], dtype=int)
        )
        return tuple(piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=False))

    def _shapes(self) -> list[tuple[int, int]]:
        pairs = zip(self.variables, self._starts, strict=False)
        return [
            (start + (not isinstance(each, DiscreteVariable)), len(each.terms))
            for each, start in pairs
        ]

    def _labels(self) -> Iterator[tuple[str, str]]:
        for variable, start in zip(self.variables, self._starts, strict=False):
            spread = (
                [] if isinstance(variable, DiscreteVariable) else ["Residual standard deviation"]
            )
            for term in self._terms[:start] + spread:
                yield from ((response, term) for response in variable.terms)

    def _predictors(self, subject: Ints, coded: Floats) -> Floats:
        own = (each.columns(column) for each, column in zip(self.variables, coded.T, strict=True))
        return np.hstack([self._known.take(subject, axis=0), *own])

    def _fit_one(self, number: int, predictors: Floats, weights: Floats, near: Floats) -> Floats:
        start, end = self._starts[number : number + 2]
        if number < len(self.discrete):
            return fit_multinomial(predictors[:, :start], predictors[:, start:end], weights, near)
        return fit_normal(predictors[:, :start], predictors[:, start], weights)

    def _refuse_large_regressions(self) -> None:
        for variable, (rows, columns) in zip(self.discrete, self._shapes(), strict=False):
            if rows * columns > MAX_COEFFICIENTS:
                raise field_error(
                    "data.missing_covariates",
                    f"imputing {variable.name!r} from the other covariates would take "
                    f"{rows * columns} coefficients, and the limit is {MAX_COEFFICIENTS}. Merge "
                    'levels, give the missing values a level of their own, or use "drop".',
                )


def _conditional_normal(
    regressions: Regressions, predictors: Floats, coded: Floats, uniforms: Floats
) -> tuple[Floats, Floats]:
    """Draw the gaps in `coded` (subjects, variables) given its other values; their log weights.

    The chain of regressions says that values @ `whiten` - `means` is standard normal.
    """
    count, width = len(regressions), predictors.shape[-1]
    whiten, slopes = np.zeros((count, count)), np.empty((width, count))
    for number, column in enumerate(regressions):
        *coefficients, spread = column[:, 0]
        slopes[:, number] = np.divide(coefficients[:width], spread)
        whiten[: number + 1, number] = np.append(np.negative(coefficients[width:]), 1.0) / spread
    missing, seen = np.isnan(coded), np.nan_to_num(coded)
    residuals = (seen @ whiten)[:, None] - predictors @ slopes
    loading = missing[:, :, None] * whiten
    covariance = np.linalg.inv(loading @ loading.mT + ~missing[:, :, None] * np.eye(count))
    means = -residuals @ (loading.mT @ covariance)
    widening = 1 + EXTRA_SPREAD / np.maximum(missing.sum(axis=1), 1)[:, None, None]
    scores = ndtri(uniforms) * missing[:, None]
    noise = scores @ (widening * np.linalg.cholesky(covariance).mT)
    squares = (residuals + means @ loading) ** 2 + (widening**2 - 1) * scores**2
    return seen[:, None] + means + noise, -squares.sum(axis=-1) / 2
