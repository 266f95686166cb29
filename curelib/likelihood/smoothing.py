"""Fits a model with penalised splines, at the penalties that give each its degrees of freedom.

The degrees of freedom are Gray's (1992), as in R survival. They come from the observed information,
so in a cure model they allow for the unknown statuses. See docs/methods/regression.md.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from curelib.base.arrays import Floats
from curelib.base.chi_square import ChiSquare
from curelib.base.progress import Progress, ProgressCallback
from curelib.likelihood.em import maximise
from curelib.likelihood.estimates import stored_steps
from curelib.likelihood.information import observed_information
from curelib.likelihood.smooth_penalty import strength_for
from curelib.likelihood.solution import Solution, build_likelihood
from curelib.likelihood.starts import SearchResult
from curelib.likelihood.structure import ModelStructure
from curelib.likelihood.terms import SmoothSpec
from curelib.result import parts
from curelib.result.document import Cell, Estimates, Smooth, Table
from curelib.spec.notices import Notice
from curelib.spec.options import Options

DF_TOLERANCE = 1e-4
NOTICEABLE = 0.1  # a miss in degrees of freedom that earns a warning
MAX_ROUNDS = 15
MAX_CHANGE = 30.0  # the factor by which a penalty may change in one round
COLUMNS = ["part", "term", "test", "estimate", "se", "statistic", "df", "p"]


@dataclass(frozen=True)
class FittedSmooth:
    """A spline at one penalty.

    `covariance` is the inverse of the penalised information, and `bias` the part of it that the
    penalties contribute.
    """

    spec: SmoothSpec
    strength: float
    parameters: list[int]  # those of the spec that have an estimate, the linear one first
    covariance: Floats
    bias: Floats
    df: float

    @property
    def next_strength(self) -> float:
        """The penalty that would give the degrees of freedom, if the information stayed put."""
        variances = np.linalg.eigvalsh(self.covariance[1:, 1:] * self.strength).clip(1e-14, 1.0)
        information = self.strength * (1 / variances - 1)
        # Other splines' penalties take a little from this one's degrees of freedom.
        taken = 1 + (1 - variances).sum() - self.df
        wanted = strength_for(self.spec.df + taken, information)
        return float(np.clip(wanted, self.strength / MAX_CHANGE, self.strength * MAX_CHANGE))


def tuned(
    found: SearchResult, options: Options, progress: ProgressCallback
) -> tuple[SearchResult, list[FittedSmooth]]:
    """Refit from the best maximum until every spline has the degrees of freedom asked for.

    The starts and the trace remain those of the search, which used a first guess at the penalties.
    """
    if not found.solution.structure.terms.smooths:
        return found, []
    stage = Progress("smoothing")
    smooths = _measured(found.solution, progress)
    for _ in range(MAX_ROUNDS):
        structure = found.solution.structure
        wanted = {(each.spec.part, each.spec.term): each.next_strength for each in smooths}
        pairs = zip(structure.terms.smooths, structure.strengths, strict=True)
        strengths = [wanted.get((spec.part, spec.term), old) for spec, old in pairs]
        is_reached = all(abs(each.df - each.spec.df) < DF_TOLERANCE for each in smooths)
        if is_reached or np.allclose(strengths, structure.strengths, rtol=1e-6, atol=0):
            break
        structure, near = structure.smoothed(strengths), found.solution.snapshot()
        likelihood = build_likelihood(structure, found.solution.likelihood.frequency, near)
        run = maximise(likelihood, likelihood.theta_of(near), options, lambda *_: progress(stage))
        solution = Solution(structure, likelihood, run.point)
        if len(measured := _measured(solution, progress)) < len(smooths):
            break  # a weaker penalty left no proper maximum, so the last fit stands
        found = SearchResult(solution, replace(run, trace=found.run.trace), found.starts)
        smooths = measured
    return found, smooths


def with_stored_strengths(structure: ModelStructure, estimates: Estimates) -> ModelStructure:
    """The structure with the penalties that a stored fit ended at."""
    stored = {(each.part, each.term): each.strength for each in estimates.smooths}
    pairs = zip(structure.terms.smooths, structure.strengths, strict=True)
    return structure.smoothed([stored.get((spec.part, spec.term), old) for spec, old in pairs])


def with_smooths(estimates: Estimates, smooths: Sequence[FittedSmooth], subjects: int) -> Estimates:
    """Add the splines, their tests of linearity, and their effective number of parameters."""
    if not smooths:
        return estimates
    stored = [
        Smooth(
            part=each.spec.part,
            term=each.spec.term,
            linear=each.parameters[0],
            nonlinear=each.parameters[1:],
            strength=each.strength,
            df=round(each.df, 3),
        )
        for each in smooths
    ]
    changes: dict[str, object] = {
        "smooths": stored,
        "warnings": [*estimates.warnings, *_notices(smooths)],
    }
    if estimates.uncertainty and estimates.uncertainty.covariance:
        changes["tables"] = [*estimates.tables, _linearity_table(estimates, smooths)]
    if estimates.parameters is not None:
        free = estimates.parameters - sum(1 + len(each.nonlinear) - each.df for each in stored)
        changes["parameters"] = free = round(free) if free % 1 == 0 else round(free, 3)
        # Under weights or clusters there is no BIC, and AIC has allowed for the penalty already.
        if estimates.bic is not None and estimates.log_likelihood is not None:
            changes |= parts.criteria(estimates.log_likelihood, free, subjects)
    return estimates.model_copy(update=changes)


def _measured(solution: Solution, progress: ProgressCallback) -> list[FittedSmooth]:
    """The splines that have estimates; none if the solution is not at a maximum."""
    structure, stage = solution.structure, Progress("smoothing")
    if not solution.components:
        return []
    information = observed_information(solution, stored_steps(solution), lambda: progress(stage))
    sandwich = information.sandwich
    if (covariance := sandwich.model_covariance if sandwich else information.covariance) is None:
        return []
    pairs = list(zip(structure.terms.smooths, structure.strengths, strict=True))
    penalty = np.zeros(len(covariance))
    for spec, strength in pairs:
        penalty[spec.parameters[1:]] = strength
    smooths = []
    for spec, strength in pairs:
        own = [position for position in spec.parameters if covariance[position, position] > 0]
        if own[1:] and own[0] == spec.parameters[0]:
            rows = covariance[own] / np.sqrt(covariance[own, own])[:, None]
            correlation = rows[:, own] / np.sqrt(covariance[own, own])
            lost = np.trace(np.linalg.lstsq(correlation, (rows * penalty) @ rows.T)[0])
            block, bias = (
                covariance[np.ix_(own, own)],
                (covariance[own] * penalty) @ covariance[own].T,
            )
            smooths.append(FittedSmooth(spec, strength, own, block, bias, len(own) - float(lost)))
    return smooths


def _linearity_table(estimates: Estimates, smooths: Sequence[FittedSmooth]) -> Table:
    return Table(
        name="linearity_test",
        title="Test of linearity",
        columns=COLUMNS,
        rows=[row for smooth in smooths for row in _test_rows(estimates, smooth)],
        note="Wald tests that split each penalised spline into its best straight line, whose slope "
        "is the estimate, and the rest. A small p for `nonlinear` says that a straight line will "
        "not do.",
    )


def _test_rows(estimates: Estimates, smooth: FittedSmooth) -> Iterator[list[Cell]]:
    assert estimates.uncertainty
    own, names = smooth.parameters, (smooth.spec.part, smooth.spec.term)
    if any(estimates.coefficients[position].flag for position in own):
        return
    values = np.array([estimates.coefficients[position].estimate for position in own], float)
    reported = np.array(estimates.uncertainty.covariance)[np.ix_(own, own)]
    precision = np.linalg.inv(smooth.covariance[1:, 1:])
    # The slope that the fit would have if the other coefficients were held at zero.
    contrast = np.append(1.0, -precision @ smooth.covariance[1:, 0])
    slope, variance = float(contrast @ values), float(contrast @ reported @ contrast)
    linear = ChiSquare(slope**2 / variance, 1)
    yield [*names, "linear", slope, variance**0.5, linear.statistic, 1, linear.p]
    df, statistic = round(smooth.df - 1, 3), float(values[1:] @ precision @ values[1:])
    if estimates.uncertainty.method == "sandwich":
        # Divided by its mean design effect, if that is over 1 (Rao and Scott's first correction).
        robust, plain = (
            float(np.trace(precision @ (each - smooth.bias)[1:, 1:]))
            for each in (reported, smooth.covariance)
        )
        statistic /= max(robust / plain, 1.0)
    yield [*names, "nonlinear", None, None, statistic, df, parts.finite(ChiSquare(statistic, df).p)]


def _notices(smooths: Sequence[FittedSmooth]) -> Iterator[Notice]:
    missed = [
        f"{each.spec.term} ({each.spec.part}) has {each.df:.1f}"
        for each in smooths
        if abs(each.df - each.spec.df) > NOTICEABLE
    ]
    if missed:
        yield Notice(
            code="spline_df_not_reached",
            message=f"The data do not support the degrees of freedom asked for: "
            f"{'; '.join(missed[:6])}. Such a curve can be very rough. Ask for fewer.",
        )
