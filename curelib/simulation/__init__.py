"""Simulated cohorts, for planning a study or checking a method against a known truth."""

from collections.abc import Mapping, Sequence
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from curelib.base.arrays import Floats
from curelib.base.errors import field_error
from curelib.base.seeds import stream
from curelib.data.population.read import LifeTableSource
from curelib.simulation.formats import write_table
from curelib.simulation.paths import draw_paths
from curelib.simulation.truncation import EntryState, left_truncated, require_expressible
from curelib.simulation.truth import Coefficients, Truth
from curelib.spec.base import DocumentSource
from curelib.spec.model import ModelSpec
from curelib.spec.options import Options

CURE_COLUMN = "true_cured"
MAX_VISITS = 50_000_000
SMALLEST_TIME = float(np.finfo(float).tiny)


def simulate(
    model: ModelSpec | DocumentSource,
    coefficients: Coefficients,
    covariates: pd.DataFrame | int,
    *,
    censoring: float | tuple[float, float] | ArrayLike | None = None,
    entry: float | tuple[float, float] | ArrayLike | None = None,
    entry_state: EntryState = "initial",
    visits: Sequence[float] | None = None,
    knots: Mapping[str, Sequence[float]] | None = None,
    life_table: LifeTableSource | None = None,
    cure_status: bool = False,
    seed: int = 0,
) -> pd.DataFrame:
    """Draw histories from a model with parametric baselines, as a table that the model can fit.

    Every subject starts in the initial state at time 0, where their cure status is drawn. Each
    stay ends at the earliest of one latent time for each transition out of its state.

    Parameters
    ----------
    model : mapping or path
        A model document. Its `data` section sets the table's format and column names.
    coefficients : mapping, list or DataFrame
        ``{part: {term: value}}``, or the coefficients of a result. Baseline parameters and the
        cure `Intercept` are required; any other term that is left out is 0.
    covariates : DataFrame of shape (n_subjects, n_covariates), or int
        One row for each subject, or the number of subjects if the model has no covariates.
    censoring : float, tuple (low, high) or array of shape (n_subjects,), optional
        When follow-up ends, counted from time 0: one time for all, the limits of a uniform draw,
        or a time for each subject. By default everyone is followed to an absorbing state.
    entry : float, tuple (low, high) or array of shape (n_subjects,), optional
        When observation begins (left truncation), in the same three forms. Subjects who are
        absorbed or censored by then never appear, so the table has fewer than `n_subjects`. The
        format must be `stays`, `long` or `panel`; panel data get a first visit at entry.
    entry_state : {"initial", "any"}, default "initial"
        Whether a subject must be in the initial state at `entry`, or enters in whichever
        transient state they have reached. "any" is refused if the hazard out of a later state
        depends on when that state was entered, because the table cannot show that time.
    visits : sequence of float, optional
        For panel data, the times of examination after time 0.
    knots : mapping, optional
        For each transition with a spline baseline, its knots in log time.
    life_table : DataFrame or path, optional
        For a model with `population`. Its hazard is added to the excess that the coefficients
        describe, and `covariates` must have the age, the year and the columns of `by`.
    cure_status : bool, default False
        Whether to add the column `true_cured`.
    seed : int, default 0
        The same arguments and seed give the same table. `entry` only hides parts of the
        histories that the same seed gives without it.

    Returns
    -------
    DataFrame
        The id, the histories in the model's format, and the covariates.

    References
    ----------
    Jiang, van Tinteren and Fiocco. A general approach to fitting multistate cure models based on
    an extended-long-format data structure. (The model from which histories are drawn.)

    Examples
    --------
    >>> import curelib
    >>> model = {
    ...     "states": ["Alive", "Dead"],
    ...     "transitions": [{"from": "Alive", "to": "Dead"}],
    ...     "baseline": "exponential",
    ...     "data": {"format": "stays"},
    ... }
    >>> truth = {"Alive->Dead": {"log_rate": -1.0}}
    >>> curelib.simulate(model, truth, 100, censoring=5).shape
    (100, 5)
    >>> late = curelib.simulate(model, truth, 100, censoring=5, entry=(0, 2))
    >>> len(late) < 100 and bool((late["entry"] > 0).all())
    True
    """
    spec = ModelSpec.parse(model)
    subjects = _subjects(covariates)
    truth = Truth(spec, coefficients, subjects, knots or {}, life_table)
    seed = Options.parse({"seed": seed}).seed
    rng, count = stream(seed, "simulation"), len(subjects)
    schedule = _schedule(visits, spec, count)
    entry_times = None
    if entry is not None:
        require_expressible(spec, entry_state)
        entry_times = _time_of_each("entry", entry, count, stream(seed, "entry"), least=0.0)
    ends = _time_of_each("censoring", np.inf if censoring is None else censoring, count, rng)
    if schedule is not None:
        # Recording deaths after the last visit, but not survival, would bias a panel fit.
        ends = schedule[np.searchsorted(schedule, ends, "right") - 1]
    cured = rng.random(count) < truth.cure_probability
    paths = draw_paths(truth, cured, ends, rng)
    if entry_times is not None:
        paths = left_truncated(paths, entry_times, entry_state)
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


def _positive_times(field: str, times: object, least: float) -> Floats:
    try:
        values = np.asarray(times, dtype=float)
    except (TypeError, ValueError):
        raise field_error(field, "times must be numbers.") from None
    if not (values >= least).all():
        raise field_error(field, "times must be positive, and none may be missing.")
    return values


def _time_of_each(
    field: str, given: object, count: int, rng: np.random.Generator, least: float = SMALLEST_TIME
) -> Floats:
    """A time for each subject, from one time, the limits of a uniform draw, or an array."""
    if isinstance(given, tuple):
        span = _positive_times(field, given, least=0.0)
        if span.shape != (2,) or not span[0] < span[1] < np.inf:
            raise field_error(field, "a tuple is (low, high), with low < high, both finite.")
        return rng.uniform(span[0], span[1], count)
    times = _positive_times(field, given, least)
    if times.shape not in ((), (count,)):
        raise field_error(
            field,
            f"give one time, a tuple (low, high), or a time for each of the {count} subjects.",
        )
    return np.broadcast_to(times, count)


def _schedule(visits: Sequence[float] | None, model: ModelSpec, count: int) -> Floats | None:
    """The times of examination, beginning with 0; None unless the data are panel data."""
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
