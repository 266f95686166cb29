"""The answer to a prediction query. Every list has one value for each of the query's times."""

from html import escape

import pandas as pd
from pydantic import Field

from curelib.result.verdict import verdict_of
from curelib.spec.base import Document
from curelib.spec.data import Unit
from curelib.spec.notices import Notice

ByState = dict[str, list[float]]


class Curves(Document):
    """The predicted quantities, or one end of their intervals."""

    cure_probability: float | None = Field(None, description="Given the history; null if no cure.")
    occupancy: ByState = Field({}, description="The probability of being in each state.")
    length_of_stay: ByState = Field({}, description="The expected time in it since the landmark.")
    cumulative_incidence: ByState = Field(
        {}, description="The probability of having entered it since the landmark."
    )
    survival: list[float] = Field([], description="The probability of no absorbing state yet.")
    transition_probabilities: dict[str, ByState] | None = Field(
        None, description="P(landmark, t), by the state left and then the state reached."
    )
    net_survival: list[float] | None = Field(
        None, description="Survival without the life table's hazard. This and the rest need one."
    )
    crude_death: dict[str, list[float]] | None = Field(
        None, description="The probability of having died, split into excess and population."
    )
    life_lost: list[float] | None = Field(
        None, description="Expected time alive in the population less the patient's, by each time."
    )
    time_to_cure: float | None = Field(
        None, description="From the landmark until cure is 95% likely, if nothing happens."
    )
    median_uncured: float | None = Field(
        None, description="The median net survival from the landmark, if not cured."
    )


class Intervals(Document):
    """Pointwise 95% intervals."""

    method: str = Field(description="bootstrap, or the source of the fit's covariance.")
    se: Curves
    lower: Curves
    upper: Curves


class EstimatedCurves(Curves):
    """The predicted quantities with their intervals."""

    intervals: Intervals | None = None


class Contrast(Document):
    """The prediction with the changed covariates, and its difference from the one without."""

    alternative: EstimatedCurves
    difference: EstimatedCurves


class PatientPrediction(EstimatedCurves):
    """The prediction for one patient, or one cohort, from a landmark time."""

    landmark: float | None = None
    contrast: Contrast | None = None


class Approximation(Document):
    """How far an average that used a sample of the cohort may be from the exact average."""

    error: float = Field(
        description="A 99% bound on the sampling error of each probability and interval limit. "
        "For a length of stay it is a share of the time since the landmark."
    )
    rows: int = Field(description="The rows of covariates that the estimates used.")
    interval_rows: int | None = Field(None, description="The rows that the intervals used.")

    @property
    def sentence(self) -> str:
        return f"The average uses a sample of the cohort, with an error under {self.error:.1e}."


class _Warned(Document):
    """As the last base class, this puts `warnings` before every other key."""

    warnings: list[Notice] = Field(
        [], description="What to know before relying on the prediction, the most serious first."
    )


class Prediction(PatientPrediction, _Warned):
    """Predicted probabilities for a patient, for several patients, or averaged over a cohort.

    `Result.predict` returns one. Every list has shape (n_times,), in the order of `times`.

    Attributes
    ----------
    warnings : list of Notice
        The fit's serious warnings and cautions and those of the query, the most serious first.
    cure_probability : float or None
        The probability of cure given the covariates and the history; None for a model without cure.
    occupancy : dict of str to list of float
        For each state, the probability of being in it.
    length_of_stay : dict of str to list of float
        For each state, the expected time in it since the landmark.
    cumulative_incidence : dict of str to list of float
        For each state that can be entered, the probability of having entered it since the landmark.
    survival : list of float
        The probability of being in no absorbing state.
    net_survival, life_lost : list of float or None
        With a life table: survival from the excess hazard alone, and the expected time lost by
        each time against the general population. `survival` and `occupancy` are all-cause.
    crude_death : dict or None
        With a life table: the probabilities of an ``excess`` death and of a ``population`` one.
    time_to_cure, median_uncured : float or None
        With a life table and cure: the time from the landmark until cure is 95% likely, and the
        median net survival of the uncured. None if that is never reached.
    transition_probabilities : dict or None
        P(landmark, t) as ``{from: {to: list}}``, if the query asked for it.
    intervals : Intervals or None
        `se`, `lower` and `upper` (95%, pointwise), each with the six quantities above.
    landmark : float or None
        The time from which the prediction starts.
    contrast : Contrast or None
        The `alternative` with the changed covariates, and its `difference` from this prediction.
    times : list of float
        The query's times, counted from the origin.
    unit : str or None
        The unit of every time, which is the data's, if the model names it.
    cohort_size : int or None
        The number of subjects averaged over.
    approximation : Approximation or None
        The sampling error, if a large cohort was averaged through a sample.
    patients : list or None
        A prediction for each of the query's `patients`. The curves above are then empty.

    References
    ----------
    Jiang, van Tinteren and Fiocco. A general approach to fitting multistate cure models based on
    an extended-long-format data structure, section 6.

    Examples
    --------
    Four deaths in 20 years at risk give a rate of 0.2, so survival at 5 years is exp(-1).

    >>> import curelib, pandas as pd
    >>> model = {
    ...     "states": ["Alive", "Dead"],
    ...     "transitions": [{"from": "Alive", "to": "Dead"}],
    ...     "baseline": "exponential",
    ...     "data": {"format": "wide", "events": {"Dead": {"time": "years", "status": "died"}}},
    ... }
    >>> data = pd.DataFrame({"years": [1, 2, 4, 6, 7], "died": [1, 1, 1, 1, 0]})
    >>> prediction = curelib.fit(data, model).predict(times=[5])
    >>> round(prediction.survival[0], 3)
    0.368
    """

    times: list[float]
    unit: Unit | None = Field(None, description="Of every time here, if the model names it.")
    cohort_size: int | None = Field(None, description="The number of subjects averaged over.")
    approximation: Approximation | None = Field(None, description="Null unless it was sampled.")
    patients: list[PatientPrediction] | None = None

    def _repr_html_(self) -> str:
        """For a notebook: the verdict, then the probability of cure and the state occupancy."""
        blocks = [f"<p><b>{verdict_of(self.warnings).headline}</b></p>"]
        blocks += [
            f"<p><b>{notice.severity.title()}</b> ({escape(notice.code)}): "
            f"{escape(notice.message)}</p>"
            for notice in self.warnings
        ]
        times = pd.Index(self.times, name=f"Time ({self.unit})" if self.unit else "Time")
        for number, patient in enumerate(self.patients or [self], start=1):
            blocks += [f"<h4>Patient {number}</h4>"] if self.patients else []
            blocks.append(_occupancy_html(patient, times))
            if patient.contrast:
                blocks.append("<h4>Changed covariates minus unchanged</h4>")
                blocks.append(_occupancy_html(patient.contrast.difference, times))
        if self.approximation:
            blocks.append(f"<p>{self.approximation.sentence}</p>")
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'


def _occupancy_html(curves: EstimatedCurves, times: pd.Index) -> str:
    ends = [curves.intervals.lower, curves.intervals.upper] if curves.intervals else []

    def shown(estimate: float | None, *limits: float | None) -> str:
        return f"{estimate:.1%}" + (f" ({limits[0]:.1%} to {limits[1]:.1%})" if limits else "")

    columns = {
        state: list(map(shown, values, *(end.occupancy[state] for end in ends)))
        for state, values in curves.occupancy.items()
    }
    if curves.net_survival is not None:
        limits = (end.net_survival or [] for end in ends)
        columns["Net survival"] = list(map(shown, curves.net_survival, *limits))
    table = pd.DataFrame(columns, times).to_html(max_rows=60)
    if curves.cure_probability is None:
        return table
    cure = shown(*(one.cure_probability for one in (curves, *ends)))
    return f"<p>Probability of cure: {cure}</p>{table}"
