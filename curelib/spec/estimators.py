"""What each estimator supports, and the words in which a report describes it.

Loading, prediction and reports work from the options or from a stored result, with no estimator at
hand. The declarations therefore live here, beneath all of them. Code asks a declaration what an
estimator can do, and never tests the estimator's name.
"""

from dataclasses import dataclass, replace

from curelib.spec.options import Method


@dataclass(frozen=True, kw_only=True)
class MethodDeclaration:
    """What a value of the option `method` reads from the model and the data."""

    label: str  # its name in a form
    uses_covariates: bool = False
    # Only the transition hazards' own likelihood can have cure, impute, or be refitted in a check.
    models_hazards: bool = False
    uses_population: bool = False
    estimates_net_survival: bool = False  # and nothing else, so it needs `population`


METHODS: dict[Method, MethodDeclaration] = {
    "likelihood": MethodDeclaration(
        label="Maximum likelihood", uses_covariates=True, models_hazards=True, uses_population=True
    ),
    "aalen_johansen": MethodDeclaration(label="Aalen-Johansen", uses_population=True),
    "landmark_aalen_johansen": MethodDeclaration(label="Landmark Aalen-Johansen"),
    "km_weighted": MethodDeclaration(label="Kaplan-Meier-weighted"),
    "fine_gray": MethodDeclaration(label="Fine-Gray", uses_covariates=True),
    "pohar_perme": MethodDeclaration(
        label="Net survival (Pohar Perme)", uses_population=True, estimates_net_survival=True
    ),
    "ederer2": MethodDeclaration(
        label="Net survival (Ederer II)", uses_population=True, estimates_net_survival=True
    ),
}


@dataclass(frozen=True, kw_only=True)
class EstimatorDeclaration:
    """What the results of one algorithm support, and how they are described."""

    name: str  # stored as a result's `estimator`

    # Its hazards are of the subdistribution, so it says nothing of what follows the first event.
    subdistribution: bool = False
    honours_reset_clock: bool = True
    smooth_curves: bool = False  # the curves in its tables are not step functions
    stochastic: bool = False  # it rests on random imputations, and has no exact likelihood

    title: str = ""  # of a report; without one, the model gives the title
    hazard_ratio: str = "Hazard ratio"
    hazard_ratio_reading: str = ""  # replaces the usual note under a table of hazard ratios
    trace_note: str = ""  # added to the caption of the convergence figure

    # Sentences of the methods paragraph. `{landmark}` stands for the option of that name.
    estimand: str = ""  # replaces the description of the transition hazards
    estimand_with_untimed_events: str = ""  # replaces `estimand` where EM spread missing times
    algorithm: str = ""
    starts_compared: str = ""  # a clause that says on what data the starts were compared
    pointwise_errors: bool = False  # its curves have standard errors of their own


MAXIMUM_LIKELIHOOD = EstimatorDeclaration(name="maximum_likelihood")
CURE_EM = EstimatorDeclaration(
    name="em",
    algorithm="The likelihood was maximised by an EM algorithm (Jiang, van Tinteren and Fiocco).",
)
MONTE_CARLO_EM = EstimatorDeclaration(
    name="monte_carlo_em",
    stochastic=True,
    trace_note="Monte Carlo EM does not settle: it wanders about the maximum.",
    algorithm="The model was fitted by Monte Carlo EM (Beesley and Taylor, 2019).",
    starts_compared="compared on one imputed data set",
)
MISSING_TIMES_EM = EstimatorDeclaration(name="missing_times_em")
MISSING_TIMES_DRAW = replace(MISSING_TIMES_EM, name="missing_times_draw", stochastic=True)
AALEN_JOHANSEN = EstimatorDeclaration(
    name="aalen_johansen",
    honours_reset_clock=False,
    title="Aalen-Johansen estimates",
    estimand="Cumulative hazards were estimated by the Nelson-Aalen method, and transition "
    "probabilities from time {landmark} by the Aalen-Johansen method, which assumes a Markov "
    "process.",
    estimand_with_untimed_events="Cumulative incidences from time {landmark} were estimated by "
    "the Aalen-Johansen method.",
    pointwise_errors=True,
)
LANDMARK_AALEN_JOHANSEN = EstimatorDeclaration(
    name="landmark_aalen_johansen",
    title="Landmark Aalen-Johansen estimates",
    estimand="Transition probabilities from time {landmark} were estimated by the landmark "
    "Aalen-Johansen method, which makes no Markov assumption.",
    pointwise_errors=True,
)
KM_WEIGHTED = EstimatorDeclaration(
    name="km_weighted",
    title="Kaplan-Meier-weighted estimates",
    estimand="Transition probabilities from time {landmark} were estimated with Kaplan-Meier "
    "weights (Meira-Machado, 2005), which make no Markov assumption.",
)
FINE_GRAY = EstimatorDeclaration(
    name="fine_gray",
    subdistribution=True,
    honours_reset_clock=False,
    title="Fine-Gray model",
    hazard_ratio="Subdistribution hazard ratio",
    hazard_ratio_reading="Above 1, the cumulative incidence is higher.",
    estimand="Fine-Gray models were fitted to the subdistribution hazard of each first event.",
)
POHAR_PERME = EstimatorDeclaration(
    name="pohar_perme",
    title="Net survival (Pohar Perme)",
    estimand="Net survival from time {landmark} was estimated by the method of Pohar Perme, Stare "
    "and Estève (2012), which weights each subject by the inverse of their expected survival.",
    pointwise_errors=True,
)
EDERER_II = EstimatorDeclaration(
    name="ederer2",
    title="Net survival (Ederer II)",
    estimand="Net survival from time {landmark} was estimated by the Ederer II method, which "
    "takes the mean expected hazard of those at risk from the observed hazard.",
    pointwise_errors=True,
)
PANEL_MARKOV = EstimatorDeclaration(
    name="panel_markov",
    smooth_curves=True,
    title="Markov model for panel data",
    algorithm="The likelihood was that of a Markov process in continuous time, seen at visits.",
)

ESTIMATORS = {
    declaration.name: declaration
    for declaration in (
        MAXIMUM_LIKELIHOOD,
        CURE_EM,
        MONTE_CARLO_EM,
        MISSING_TIMES_EM,
        MISSING_TIMES_DRAW,
        AALEN_JOHANSEN,
        LANDMARK_AALEN_JOHANSEN,
        KM_WEIGHTED,
        FINE_GRAY,
        POHAR_PERME,
        EDERER_II,
        PANEL_MARKOV,
    )
}
