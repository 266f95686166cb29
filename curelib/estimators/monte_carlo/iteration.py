"""Monte Carlo EM: impute, refit, and stop once the average of the last iterations is precise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from curelib.base.arrays import Floats
from curelib.estimators.monte_carlo.imputer import Imputer
from curelib.estimators.monte_carlo.parameters import ImputationParameters
from curelib.estimators.monte_carlo.problem import CompletedDataFit, Heartbeat, StackedData
from curelib.likelihood.em import maximise
from curelib.likelihood.estimates import stored_steps
from curelib.likelihood.information import ObservedInformation, observed_information
from curelib.likelihood.solution import Solution
from curelib.likelihood.starts import SAME_MAXIMUM, first_start

TOLERANCE = 1e-5  # of an M-step
FIRST_STEPS = 3
WARM_UP = 2
MIN_ITERATIONS = 10
CHECK_EVERY = 5
MAX_ITERATIONS = 200
# Monte Carlo errors, as fractions of a standard error. TARGET_ERROR is sought for PATIENCE
# iterations. After that ACCEPTABLE_ERROR will do, which adds 1% to the variance of an estimate.
TARGET_ERROR, PATIENCE, ACCEPTABLE_ERROR = 0.05, 40, 0.1
MAX_CORRELATION = 0.9


@dataclass(frozen=True)
class MonteCarloRun:
    """The last iteration, with coefficients and regressions averaged over the last `averaged`."""

    stack: StackedData
    fit: CompletedDataFit
    curvature: ObservedInformation  # of the last stack, as if its imputations had been observed
    errors: Floats  # Monte Carlo standard errors
    relative_errors: Floats  # the same, divided by the complete-data standard errors
    averaged: int
    trace: list[float]  # the log-likelihood at the start of each iteration

    @property
    def is_precise(self) -> bool:
        return bool(self.relative_errors.max(initial=0.0) <= ACCEPTABLE_ERROR)


def warm_up(imputer: Imputer, copies: int) -> ImputationParameters:
    """Parameters near enough to the answer that an imputation from them is plausible."""
    problem = imputer.problem
    regressions = problem.missing_data.covariates.start()
    stack = imputer.draw_from_prior(regressions, copies)
    likelihood = stack.likelihood(None)
    theta = first_start(stack.structure, likelihood, problem.options.initial_cure_probability)
    # These copies ignore the histories, so their own maximum is not worth the climb.
    brief = problem.options.model_copy(update={"max_iterations": FIRST_STEPS})
    point = maximise(likelihood, theta, brief, lambda *_: imputer.heartbeat()).point
    parameters = stack.parameters_of(Solution(stack.structure, likelihood, point), regressions)
    for _ in range(WARM_UP):
        stack = imputer.draw(parameters, copies)[0]
        parameters = stack.fit(parameters, TOLERANCE, imputer.heartbeat).parameters
    return parameters


def iterate(
    imputer: Imputer,
    starts: Sequence[ImputationParameters],
    copies: int,
    report: Callable[[int, float], None],
    target: float = TARGET_ERROR,
) -> MonteCarloRun:
    """Iterate from the first of `starts`, unless the first M-step climbs higher from another."""
    limit = min(imputer.problem.options.max_iterations, MAX_ITERATIONS)
    history: list[ImputationParameters] = []
    trace: list[float] = []
    while True:
        stack, log_likelihood = imputer.draw(starts[0], copies)
        trace.append(log_likelihood + imputer.complete_log_likelihood(starts[0]))
        fit = _best_fit(stack, starts, imputer.heartbeat)
        starts = [fit.parameters]
        history.append(replace(fit.parameters, baselines={}))
        report(count := len(history), trace[-1])
        if count == limit or (count >= MIN_ITERATIONS and count % CHECK_EVERY == 0):
            run = _summarise(stack, fit, history[count // 2 :], trace, imputer.heartbeat)
            enough = target if count < PATIENCE else ACCEPTABLE_ERROR
            if count == limit or run.relative_errors.max(initial=0.0) <= enough:
                return run


def mean_error(series: Floats) -> Floats:
    """The standard error of each column's mean, taking it for a first-order autoregression.

    A series that still drifts is highly correlated, so it too shows a large error.
    """
    count = len(series)
    if count < 2:
        return np.full(series.shape[1], np.inf)
    deviations = series - series.mean(axis=0)
    squares = (deviations**2).sum(axis=0)
    lagged = (deviations[1:] * deviations[:-1]).sum(axis=0)
    correlation = np.divide(lagged, squares, out=np.zeros_like(lagged), where=squares > 0)
    correlation += (1 + 3 * correlation) / count  # a short series understates it by about this
    correlation = correlation.clip(0.0, min(MAX_CORRELATION, (count - 1) / (count + 1)))
    errors: Floats = np.sqrt(squares / (count - 1) / count * (1 + correlation) / (1 - correlation))
    return errors


def _best_fit(
    stack: StackedData, starts: Sequence[ImputationParameters], heartbeat: Heartbeat
) -> CompletedDataFit:
    best, *rivals = (stack.fit(start, TOLERANCE, heartbeat) for start in starts)
    for rival in rivals:
        if rival.solution.point.value > best.solution.point.value + SAME_MAXIMUM:
            best = rival
    return best


def _summarise(
    stack: StackedData,
    fit: CompletedDataFit,
    last: Sequence[ImputationParameters],
    trace: list[float],
    heartbeat: Heartbeat,
) -> MonteCarloRun:
    series = np.array([each.values for each in last])
    series = np.where(np.isnan(series), fit.parameters.values, series)
    by_variable = zip(*(each.regressions for each in last), strict=True)
    regressions = tuple(np.mean(own, axis=0) for own in by_variable)
    average = replace(fit.parameters, values=series.mean(axis=0), regressions=regressions)
    curvature = observed_information(fit.solution, stored_steps(fit.solution), heartbeat)
    errors = mean_error(np.nan_to_num(series))
    standard_errors = _standard_errors(fit.solution, curvature)
    relative = np.divide(
        errors, standard_errors, out=np.zeros_like(errors), where=standard_errors > 0
    )
    fit = CompletedDataFit(fit.solution.with_values(average.values), average, fit.converged)
    return MonteCarloRun(stack, fit, curvature, errors, relative, len(last), trace)


def _standard_errors(solution: Solution, curvature: ObservedInformation) -> Floats:
    """The standard errors if the imputed values had been observed; 0 where there is none.

    At a saddle point there is no covariance, so cure status is treated as observed too.
    """
    variances = np.zeros(len(solution.values))
    for fitted in solution.components:
        positions = fitted.component.parameters
        if curvature.covariance is None:
            jacobian = fitted.component.block.to_reported(fitted.coefficients)[1]
            own = np.diag(jacobian @ fitted.information.inverse @ jacobian.T)
        else:
            own = np.diag(curvature.covariance)[positions]
        variances[positions] = np.where(fitted.unbounded, 0.0, own)
    return np.sqrt(variances)
