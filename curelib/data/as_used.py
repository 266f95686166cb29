"""A model and its cohort as one method uses them."""

from curelib.base.limits import DEFAULT_LIMITS, Limits
from curelib.data.cohort import Cohort
from curelib.data.load import load_cohort
from curelib.data.read import Source
from curelib.data.sheet import Sheet
from curelib.spec.estimators import METHODS
from curelib.spec.model import ModelSpec
from curelib.spec.options import Method, Options


def model_as_used(model: ModelSpec, method: Method) -> ModelSpec:
    """The model without the formulas that the method ignores, whose missing values drop no one."""
    if METHODS[method].models_hazards:
        return model
    if not (METHODS[method].uses_population or model.data.period):
        model = model.model_copy(update={"population": None})
    if METHODS[method].uses_covariates:
        return model.model_copy(update={"cure": None})
    transitions = tuple(
        transition.model_copy(update={"formula": None}) for transition in model.transitions
    )
    return model.model_copy(update={"cure": None, "formula": None, "transitions": transitions})


def load_as_used(
    source: Source | Sheet,
    model: ModelSpec,
    options: Options,
    limits: Limits = DEFAULT_LIMITS,
    *,
    to_fit: bool = True,
) -> Cohort:
    """The subjects and columns that a fit with these options reads.

    Data that are only predicted for, not `to_fit`, may have a constant covariate or lack a level.
    """
    return load_cohort(
        source,
        model_as_used(model, options.method),
        extra_columns=(options.group,) if options.group else (),
        method_imputes=METHODS[options.method].models_hazards,
        limits=limits,
        to_fit=to_fit,
    )
