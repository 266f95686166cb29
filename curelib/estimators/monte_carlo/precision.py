"""The Monte Carlo error of the estimates, as a table and as warnings."""

from collections.abc import Iterator

from curelib.estimators.monte_carlo.iteration import ACCEPTABLE_ERROR, MonteCarloRun
from curelib.result.document import Cell, Estimates, Table
from curelib.result.parts import finite, naming
from curelib.spec.notices import Notice


def table(run: MonteCarloRun, estimates: Estimates) -> Table:
    described = zip(estimates.coefficients, run.errors, run.relative_errors, strict=True)
    rows: list[list[Cell]] = [
        [each.part, each.term, finite(error), finite(relative)]
        for each, error, relative in described
        if not each.flag
    ]
    return Table(
        name="monte_carlo_error",
        title="Monte Carlo error",
        columns=["part", "term", "error", "relative_error"],
        rows=rows,
        note=f"Estimates are means of the last {run.averaged} of {len(run.trace)} iterations. The "
        "error is their standard deviation from seed to seed; the relative error divides it by the "
        "standard error that complete data would give.",
    )


def notices(run: MonteCarloRun, estimates: Estimates) -> Iterator[Notice]:
    if run.is_precise:
        return
    described = zip(estimates.coefficients, run.relative_errors, strict=True)
    noisy = [each for each, relative in described if relative > ACCEPTABLE_ERROR]
    yield Notice(
        code="monte_carlo_error",
        message=f"After {len(run.trace)} iterations these were still moving by over "
        f"{ACCEPTABLE_ERROR:.0%} of a standard error, so another seed would change them: "
        f"{naming(noisy)}. Raise `imputations`, or simplify the model.",
    )
    if run.fit.converged:  # else the M-step has its own warning
        yield Notice(
            code="not_converged",
            message=f"Monte Carlo EM had not settled when it stopped after {len(run.trace)} "
            "iterations, so the estimates are not final. Leave `max_iterations` at its default, "
            "and raise `imputations`.",
        )
