"""Which estimator serves a model, its data and the options."""

from curelib.cure.estimator import MaximumLikelihood
from curelib.data.cohort import Cohort
from curelib.estimator import Estimator
from curelib.multistate.aalen_johansen import AalenJohansen
from curelib.multistate.fine_gray import FineGray
from curelib.multistate.km_weighted import KaplanMeierWeighted
from curelib.multistate.landmark import LandmarkAalenJohansen
from curelib.multistate.panel import PanelMarkov
from curelib.spec.model import ModelSpec
from curelib.spec.options import Method, Options

WITHOUT_COVARIATES: dict[Method, type[Estimator]] = {
    "aalen_johansen": AalenJohansen,
    "landmark_aalen_johansen": LandmarkAalenJohansen,
    "km_weighted": KaplanMeierWeighted,
}


def choose_estimator(cohort: Cohort, model: ModelSpec, options: Options) -> Estimator:
    return _estimator_type(cohort, options.method)(cohort, model, options)


def model_as_used(model: ModelSpec, method: Method) -> ModelSpec:
    """The model without what the method ignores, so that no one is dropped for the lack of it."""
    if method == "likelihood":
        return model
    if method not in WITHOUT_COVARIATES:
        return model.model_copy(update={"cure": None})
    transitions = tuple(move.model_copy(update={"formula": None}) for move in model.transitions)
    return model.model_copy(update={"cure": None, "formula": None, "transitions": transitions})


def _estimator_type(cohort: Cohort, method: Method) -> type[Estimator]:
    if method in WITHOUT_COVARIATES:
        return WITHOUT_COVARIATES[method]
    if method == "fine_gray":
        return FineGray
    if cohort.visits:
        return PanelMarkov
    return MaximumLikelihood
