"""Which estimator serves a model, its data and the options."""

from curelib.base.errors import field_error
from curelib.base.listing import listing
from curelib.data.cohort import Cohort
from curelib.estimators.applicability import require_sampling_support
from curelib.estimators.base import Estimator
from curelib.estimators.fine_gray.estimator import FineGray
from curelib.estimators.maximum_likelihood.estimator import MaximumLikelihood
from curelib.estimators.missing_times.draw import MissingTimesDraw
from curelib.estimators.missing_times.estimator import MissingTimesEM
from curelib.estimators.missing_times.incidence import MissingTimesIncidence
from curelib.estimators.model_features import Feature, refuse_features
from curelib.estimators.monte_carlo.estimator import MonteCarloEM
from curelib.estimators.monte_carlo.variables import incomplete_names
from curelib.estimators.net_survival.estimator import NetSurvival
from curelib.estimators.net_survival.split import RelativeAalenJohansen
from curelib.estimators.nonparametric.aalen_johansen import AalenJohansen
from curelib.estimators.nonparametric.km_weighted import KaplanMeierWeighted
from curelib.estimators.nonparametric.landmark import LandmarkAalenJohansen
from curelib.estimators.panel.estimator import PanelMarkov
from curelib.likelihood.delayed_entry import require_correctable_entry
from curelib.likelihood.population import require_parametric_excess
from curelib.spec.estimators import METHODS
from curelib.spec.model import ModelSpec
from curelib.spec.options import Method, Options

WITHOUT_COVARIATES: dict[Method, type[Estimator]] = {
    "aalen_johansen": AalenJohansen,
    "landmark_aalen_johansen": LandmarkAalenJohansen,
    "km_weighted": KaplanMeierWeighted,
    "pohar_perme": NetSurvival,
    "ederer2": NetSurvival,
}
WITH_MISSING_TIMES: dict[Method, type[Estimator]] = {
    "likelihood": MissingTimesEM,
    "aalen_johansen": MissingTimesIncidence,
}


def choose_estimator(cohort: Cohort, model: ModelSpec, options: Options) -> Estimator:
    if METHODS[options.method].models_hazards:
        require_parametric_excess(model.graph)
        require_correctable_entry(cohort, model)
    is_split = options.method == "aalen_johansen" and model.population
    kind = RelativeAalenJohansen if is_split else _estimator_type(cohort, options)
    if model.data.has_sampling_design:
        require_sampling_support(cohort, model, options, supported=kind.honours_sampling)
    if kind is not MaximumLikelihood:
        _refuse_unsupported(kind, cohort, model, options.method)
    return kind(cohort, model, options)


def _refuse_unsupported(
    kind: type[Estimator], cohort: Cohort, model: ModelSpec, method: Method
) -> None:
    declared, subject = METHODS[method], f"the method {method}"
    # A method that ignores the formulas, or the model of cure, says so in a warning.
    supported: list[Feature] = [] if declared.uses_covariates else ["pspline"]
    if not declared.models_hazards:
        model = model.model_copy(update={"cure": None})
    elif kind is MonteCarloEM:
        subject, supported = "a fit that imputes", ["strata", "time_varying"]
    else:
        subject = "a fit to panel data" if cohort.visits else "a fit with untimed events"
    refuse_features(model, subject, supported, declared.uses_covariates)


def _estimator_type(cohort: Cohort, options: Options) -> type[Estimator]:
    method = options.method
    if cohort.unseen or incomplete_names(cohort):
        _require_imputable(cohort, method)
        return MonteCarloEM
    if cohort.untimed and method in WITH_MISSING_TIMES:
        return MissingTimesDraw if options.missing_times == "draw" else WITH_MISSING_TIMES[method]
    if method in WITHOUT_COVARIATES:
        return WITHOUT_COVARIATES[method]
    if method == "fine_gray":
        return FineGray
    if cohort.visits:
        return PanelMarkov
    return MaximumLikelihood


def _require_imputable(cohort: Cohort, method: Method) -> None:
    if not METHODS[method].models_hazards:
        obstacle = f'the method "{method}" does not impute'
    elif cohort.visits or cohort.untimed:
        obstacle = "imputation needs the exact time of every event"
    else:
        return
    if names := incomplete_names(cohort):
        finding = f"some values of {listing(names)} are missing"
        raise field_error("data.missing_covariates", f'{finding}, but {obstacle}. Use "drop".')
    finding = "follow-up for a state ends early for some subjects"
    raise field_error("data.unequal_follow_up", f'{finding}, but {obstacle}. Use "censor".')
