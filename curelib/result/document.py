"""The result document, format 1: all that prediction, reports and audits need, as strict JSON.

The parts of a result refer to each other by position: `coefficients`, `baselines` and `designs` are
lists, and an integer elsewhere is an index into one of them.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from curelib.data.population.account import PopulationSummary
from curelib.data.report import DataReport
from curelib.data.time_scale import TimeScale
from curelib.spec.base import Document
from curelib.spec.design import Design
from curelib.spec.estimators import ESTIMATORS, METHODS, EstimatorDeclaration, MethodDeclaration
from curelib.spec.model import Family, ModelSpec
from curelib.spec.notices import Notice, by_severity
from curelib.spec.options import Options
from curelib.spec.periods import Period

CURE_PART = "cure"
JOINER = " & "  # between the transitions of a part
CURED = "cured"  # the term of a proportional cure effect
OF_CURED = "|cured"  # ends the name of a term or a baseline that the cured have to themselves
Kind = Literal["log_odds_ratio", "log_hazard_ratio", "log_time_ratio", "intercept", "baseline"]
Flag = Literal["infinite", "not_estimable", "no_events"]
FIRST_EDITION, EDITION = 1, 2  # of the statistical methods; docs/upgrading.md says what changed
IntervalMethod = Literal["profile", "wald", "rubin", "bootstrap"]
Cell = bool | int | float | str | None


class Estimate(Document):
    """A value with its standard error and 95% interval, where these exist."""

    estimate: float | None
    se: float | None = None
    lower: float | None = None
    upper: float | None = None
    method: IntervalMethod | None = Field(
        None,
        description="How the interval was found. A coefficient names it only where it differs from "
        "the method of `uncertainty`.",
    )


class Coefficient(Estimate):
    """One parameter. An infinite one shows the value it was held at; other flags have no value."""

    part: str = Field(description='"cure", a transition, or transitions joined by " & ".')
    term: str
    kind: Kind
    lower_is_infinite: bool = Field(False, description="`lower` is only where the search ended.")
    upper_is_infinite: bool = Field(False, description="`upper` is only where the search ended.")
    p: float | None = None
    p_is_bound: bool = Field(False, description="The bootstrap shows only that p is below this.")
    flag: Flag | None = None
    missing_information: float | None = Field(None, description="Its fraction, by Rubin's rules.")
    infinite_replicates: int | None = Field(None, description="Counted in a bootstrap.")


class Steps(Document):
    """A Cox baseline: a cumulative hazard that jumps at `times`."""

    times: list[float]
    cumulative_hazard: list[float]
    events: list[float] = Field(
        description="The (expected) number of timed events in each jump. With case weights, the "
        "weighted number, scaled to sum to the baseline's effective number of events."
    )
    thinned: bool = Field(False, description="Neighbouring jumps were merged to bound the size.")
    bins: list[float] = Field([], description="The last time of each bin; see `uncertainty`.")


class Baseline(Document):
    """Either `steps`, or a parametric `family` with its `parameters`."""

    name: str
    family: Family
    steps: Steps | None = None
    parameters: list[int] = []
    knots: list[float] = Field([], description="Spline knots in log time, or piecewise cuts.")


class LinearPredictor(Document):
    """The sum of (column - centre) x coefficient over a design's columns, plus the `shifts`."""

    design: int
    coefficients: list[int]
    centre: list[float]
    shifts: list[int] = []


class Hazard(Document):
    """The hazard of a transition for one cure status, stratum and period.

    Where none is listed, the hazard is zero.
    """

    transition: str
    cured: bool = Field(description="False in a model without cure.")
    baseline: int
    predictor: LinearPredictor
    group: str | None = Field(None, description="Its level of `options.group`, if it has one.")
    stratum: str | None = Field(None, description="Its level of the transition's `strata`.")
    after: float = Field(0.0, description="It holds after this time on the transition's clock.")
    until: float | None = Field(None, description="It holds up to and including this time.")

    @property
    def period(self) -> Period:
        return Period(self.after) if self.until is None else Period(self.after, self.until)


class Smooth(Document):
    """One curve of a `pspline` term, and the penalty that gives it its degrees of freedom."""

    part: str
    term: str
    linear: int = Field(description="The coefficient of the covariate itself.")
    nonlinear: list[int] = Field(description="The penalised coefficients.")
    strength: float = Field(description="The penalty is this times half their sum of squares.")
    df: float = Field(description="Effective degrees of freedom, the linear one included.")


class TransitionSummary(Document):
    name: str
    events: int
    at_risk: int = Field(description="The number of stays in which it could happen.")
    log_likelihood: float | None = Field(
        None,
        description="The transition's own log-likelihood, which is partial for a Cox baseline. "
        "It is null if the transition depends on the cure status or shares a parameter.",
    )
    at_risk_spans: list[tuple[float, float]] = Field(
        [], description="The intervals, on the transition's clock, in which someone was at risk."
    )


class Cure(Document):
    """The cure model, and what it says of the cohort."""

    fraction: Estimate = Field(description="The mean probability of cure over the cohort.")
    predictor: LinearPredictor
    zero_tail: float | None
    zero_tails: dict[str, float] = Field(
        {}, description="By stratum, where each has its own; `zero_tail` is then the latest."
    )
    defined_at: Literal["origin", "entry"] = Field(
        "entry", description="When the cure probability applies, if some subjects entered late."
    )
    late_entrants: int = Field(0, description="The number of subjects who entered after time 0.")
    known_cured: int
    known_not_cured: int
    prior_histogram: list[int] = Field(description="Subjects in equal bins of [0, 1].")
    posterior_histogram: list[int]


class Start(Document):
    """Where one starting point ended."""

    log_likelihood: float
    iterations: int
    converged: bool
    subjects: int = Field(description="Fewer than the cohort if it was explored on a sample.")
    cure_fraction: float | None = None


class Uncertainty(Document):
    """The joint distribution of the estimates, for intervals of anything derived from them.

    It describes one vector: the coefficients, then for each Cox baseline and each of its bins the
    log of a multiplier (estimated as 0) on the jumps in that bin. It is the mean of the jumps' own
    multipliers, weighted by their events, from which their Poisson noise is independent. A
    coefficient without an estimate has zeros in the covariance. The rows of infinite coefficients
    describe only their finite sums, and are zero in edition 1 and under Rubin's rules.
    """

    method: Literal["information", "rubin", "sandwich", "bootstrap"]
    covariance: list[list[float]] | None = None
    draws: list[list[float]] | None = Field(None, description="The first bootstrap replicates.")


class DesignEffects(Document):
    """Robust variances over those that the model alone gives, with weights of mean 1."""

    coefficients: list[float | None]
    cure_fraction: float | None = None


class Bootstrap(Document):
    replicates: int
    seed: int
    failed: int
    infinite: int = Field(description="Replicates, all kept, with an infinite coefficient.")
    edition: int = Field(FIRST_EDITION, description="The edition of the bootstrap's method.")


class Table(Document):
    """Tidy aggregate output: a curve, a test or a comparison, one observation to a row."""

    name: str
    title: str
    columns: list[str]
    rows: list[list[Cell]]
    note: str = ""
    resampled: bool = Field(
        False, description="A bootstrap fills `se`, `lower` and `upper` for column `estimate`."
    )


class Provenance(Document):
    """What made the result. The service adds who, when and its ids."""

    model_config = ConfigDict(extra="allow")

    data_sha256: str
    model_sha256: str
    life_table_sha256: str | None = None
    options: Options
    seed: int
    engine_version: str
    edition: int = Field(
        FIRST_EDITION, description="The edition of the methods, which a rerun uses again."
    )
    libraries: dict[str, str]


class Estimates(Document):
    """What an estimator finds."""

    estimator: str = Field(description="The algorithm that ran, such as em or monte_carlo_em.")
    converged: bool = True
    iterations: int = 0
    log_likelihood: float | None = None
    parameters: int | float | None = Field(
        None, description="Free ones: no Cox jumps, and a pspline's effective number."
    )
    aic: float | None = None
    bic: float | None = None
    cure: Cure | None = None
    coefficients: list[Coefficient] = []
    warnings: Annotated[list[Notice], AfterValidator(by_severity)] = []
    tables: list[Table] = []
    transitions: list[TransitionSummary] = []
    follow_up: float = Field(description="The last time at which anyone was observed.")
    ranges: dict[str, tuple[float, float]] = Field(
        {}, description="The range of each numeric covariate, rounded outwards."
    )
    few_values: dict[str, list[float]] = Field(
        {}, description="The values of each numeric covariate that has only a few, none rare."
    )
    trace: list[float] = []
    starts: list[Start] = []
    designs: list[Design] = []
    hazards: list[Hazard] = []
    baselines: list[Baseline] = []
    smooths: list[Smooth] = []
    uncertainty: Uncertainty | None = None
    design_effects: DesignEffects | None = None
    bootstrap: Bootstrap | None = None

    @property
    def declaration(self) -> EstimatorDeclaration:
        """What the estimator that ran supports, and how it is described."""
        return ESTIMATORS.get(self.estimator) or EstimatorDeclaration(name=self.estimator)

    def table(self, name: str) -> Table | None:
        return next((table for table in self.tables if table.name == name), None)


class ResultDocument(Estimates):
    """Estimates, with the model and the record of the data that gave them."""

    format: Literal[1] = 1
    model: ModelSpec
    data_report: DataReport
    provenance: Provenance
    population: PopulationSummary | None = Field(None, description="If a life table was used.")

    @model_validator(mode="before")
    @classmethod
    def _without_envelope(cls, content: Any) -> Any:
        """The service adds a result's version and hash when it serves it."""
        if not isinstance(content, Mapping):
            return content
        return {key: value for key, value in content.items() if key not in ("version", "sha256")}

    @model_validator(mode="after")
    def _names_the_interval_method(self) -> Self:
        """Unless it is a profile, the fraction's interval comes from the result's `uncertainty`."""
        cure, uncertainty = self.cure, self.uncertainty
        if cure and uncertainty and cure.fraction.lower is not None and not cure.fraction.method:
            method = uncertainty.method if uncertainty.method in ("rubin", "bootstrap") else "wald"
            fraction = cure.fraction.model_copy(update={"method": method})
            object.__setattr__(self, "cure", cure.model_copy(update={"fraction": fraction}))
        return self

    @property
    def time_scale(self) -> TimeScale:
        """The unit of its times, and the one in which they are shown."""
        return TimeScale.of(self.model.data, self.follow_up)

    @property
    def method(self) -> MethodDeclaration:
        """What the method that was asked for reads from the model."""
        return METHODS[self.provenance.options.method]

    def to_dict(self) -> dict[str, Any]:
        return {"format": self.format, **super().to_dict()}
