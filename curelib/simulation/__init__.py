"""Simulated cohorts, for planning a study or checking a method against a known truth."""

from collections.abc import Mapping, Sequence
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from curelib.base.arrays import Floats
from curelib.base.errors import field_error
from curelib.base.seeds import stream
from curelib.simulation.formats import write_table
from curelib.simulation.paths import draw_paths
from curelib.simulation.truth import Coefficients, Truth
from curelib.spec.base import DocumentSource
from curelib.spec.model import ModelSpec
from curelib.spec.options import Options

CURE_COLUMN = "true_cured"
MAX_VISITS = 50_000_000


def simulate(
    model: ModelSpec | DocumentSource,
    coefficients: Coefficients,
    covariates: pd.DataFrame | int,
    *,
    censoring: float | tuple[float, float] | ArrayLike | None = None,
    visits: Sequence[float] | None = None,
    knots: Mapping[str, Sequence[float]] | None = None,
    cure_status: bool = False,
    seed: int = 0,
) -> pd.DataFrame:
    """Draw histories from a model with parametric baselines, as a table that the model can fit.

    model: a model document; its `data` section sets the format and the column names.
    coefficients: `{part: {term: value}}`, or a result's coefficients as a list or data frame.
        Baseline parameters and the cure `Intercept` are required; any other term left out is 0.
    covariates: one row for each subject, or the number of subjects if the model has no covariates.
    censoring: when follow-up ends: one time, a tuple (low, high) for a uniform draw, or an array
        with a time for each subject. Left out, everyone is followed to an absorbing state.
    visits: for panel data, the times of examination after time 0.
    knots: for each transition with a spline baseline, its knots in log time.
    cure_status: add the column `true_cured`.
    seed: the same arguments and seed give the same table.
    """
    spec = ModelSpec.parse(model)
    subjects = _subjects(covariates)
    truth = Truth(spec, coefficients, subjects, knots or {})
    rng = stream(Options.parse({"seed": seed}).seed, "simulation")
    schedule = _schedule(visits, spec, len(subjects))
    ends = _ends(censoring, len(subjects), rng)
    if schedule is not None:
        # Recording deaths after the last visit, but not survival, would bias a panel fit.
        ends = schedule[np.searchsorted(schedule, ends, "right") - 1]
    cured = rng.random(len(subjects)) < truth.cure_probability
    paths = draw_paths(truth, cured, ends, rng)
    if cure_status:
        subjects = subjects.assign(**{CURE_COLUMN: cured.astype(int)})
    return write_table(spec, paths, subjects, schedule)


def _subjects(covariates: pd.DataFrame | int) -> pd.DataFrame:
    if isinstance(covariates, Integral) and int(covariates) > 0:
        return pd.DataFrame(index=range(int(covariates)))
    if isinstance(covariates, pd.DataFrame) and len(covariates) and covariates.columns.is_unique:
        return covariates.reset_index(drop=True)
    raise field_error(
        "covariates",
        "give a data frame with a row for each subject and no repeated column, "
        "or a positive number of subjects.",
    )


def _positive_times(field: str, times: object, least: float = np.finfo(float).tiny) -> Floats:
    try:
        values = np.asarray(times, dtype=float)
    except (TypeError, ValueError):
        raise field_error(field, "times must be numbers.") from None
    if not (values >= least).all():
        raise field_error(field, "times must be positive, and none may be missing.")
    return values


def _ends(censoring: object, count: int, rng: np.random.Generator) -> Floats:
    """The end of each subject's follow-up."""
    if censoring is None:
        return np.full(count, np.inf)
    if isinstance(censoring, tuple):
        span = _positive_times("censoring", censoring, least=0.0)
        if span.shape != (2,) or not span[0] < span[1] < np.inf:
            raise field_error("censoring", "a tuple is (low, high), with low < high, both finite.")
        return rng.uniform(span[0], span[1], count)
    ends = _positive_times("censoring", censoring)
    if ends.shape not in ((), (count,)):
        raise field_error(
            "censoring",
            f"give one time, a tuple (low, high), or a time for each of the {count} subjects.",
        )
    return np.broadcast_to(ends, count)


def _schedule(visits: Sequence[float] | None, model: ModelSpec, count: int) -> Floats | None:
    """The times of examination, from 0."""
    if model.data.format != "panel":
        if visits is not None:
            raise field_error("visits", "only panel data have visits; leave them out.")
        return None
    times = _positive_times("visits", () if visits is None else visits, least=0.0)
    if times.ndim != 1 or not 0 < times.max(initial=0.0) < np.inf:
        raise field_error("visits", "panel data need times of examination, such as [1, 2, 3].")
    if len(times) * count > MAX_VISITS:
        raise field_error("visits", f"these make over {MAX_VISITS:,} rows; use fewer.")
    return np.union1d(times, [0.0])
