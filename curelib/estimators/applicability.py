"""Refuses data that a method cannot fit, and names the model's settings that it ignores."""

from collections.abc import Collection

from curelib.base.errors import field_error
from curelib.data.cohort import Cohort
from curelib.spec.model import ModelSpec
from curelib.spec.notices import Notice
from curelib.spec.options import Options


def require_exact_times(cohort: Cohort, method: str) -> None:
    if cohort.visits is not None:
        raise field_error(
            "method",
            f"{method} needs the time of every transition, which panel data lack. "
            'Use "method": "likelihood" with an exponential or piecewise baseline.',
        )
    if cohort.untimed is not None:
        raise field_error(
            "method",
            f"{method} needs the time of every event, and {len(cohort.untimed.subject)} have none. "
            'Use "method": "likelihood", which spreads missing times by EM.',
        )


def require_sampling_support(
    cohort: Cohort, model: ModelSpec, options: Options, *, supported: bool
) -> None:
    """Refuse weights or clusters for a method that would ignore them."""
    key, what = ("weights", "case weights") if model.data.weights else ("cluster", "clusters")
    if not supported:
        method, remedy = _unsupported(cohort, model, options)
        raise field_error(f"data.{key}", f"{method} cannot use {what}. {remedy} remove the key.")
    if options.variance not in ("auto", "none"):
        raise field_error(
            "variance", f'with `data.{key}`, only robust errors are valid; use "auto".'
        )


def _unsupported(cohort: Cohort, model: ModelSpec, options: Options) -> tuple[str, str]:
    """What the method is called, and the start of a sentence on how to avoid it."""
    if cohort.visits:
        return "the Markov model for panel data", "Give exact times in another format, or"
    if cohort.untimed:
        return "the EM for events without a time", "Fill in those times or leave them out, or"
    if cohort.unseen:
        return "the imputation of unseen events", 'Set `data.unequal_follow_up` to "censor", or'
    if cohort.covariates.isna().any(axis=None):
        return "the imputation of covariates", 'Set `data.missing_covariates` to "drop", or'
    if model.population:
        remedy = 'Fit an excess hazard with "method": "likelihood", or'
        return f'the method "{options.method}" with a life table', remedy
    return f'the method "{options.method}"', "Choose another method, or"


def ignored_settings(model: ModelSpec, method: str, used: Collection[str] = ()) -> list[Notice]:
    """A notice naming what the model sets and the method has no use for."""
    transitions = model.graph.transitions
    settings = {
        "formula": any(transition.formula for transition in transitions),
        "cure": model.cure,
        "population": model.population,
        "baseline": any(transition.baseline != "cox" for transition in transitions),
        "clock": any(transition.clock != "forward" for transition in transitions),
        "ties": model.ties != "breslow",
        "ridge": any(transition.ridge for transition in transitions),
        "shared_coefficients": model.shared_coefficients,
        "proportional_baselines": model.proportional_baselines,
    }
    unused = [f"`{key}`" for key, given in settings.items() if given and key not in used]
    if not unused:
        return []
    advice = " A covariate counts only if the option `group` names it."
    message = f"The method {method} does not use the model's {', '.join(unused)}."
    return [
        Notice(code="settings_ignored", message=message + (advice if "`formula`" in unused else ""))
    ]
