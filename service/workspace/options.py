"""The options of a fit, as a form."""

from typing import Any

from flask import request

from curelib.spec.estimators import METHODS
from curelib.spec.options import Check, Options
from service.workspace.forms import Field, choices_of, numbers, values_of

CHECKS: dict[Check, str] = {
    "prevalence": "Observed against expected prevalence (for maximum likelihood)",
    "sensitivity": "The cure fraction under other assumptions (for a model with cure)",
    "proportional_hazards": "Proportional hazards",
    "markov": "The Markov assumption",
    "homogeneity": "Time homogeneity",
}
DEFAULT_CHECKS: tuple[Check, ...] = ("prevalence", "sensitivity")


def _option(name: str, label: str, **control: Any) -> Field:
    """A field for an option, with the hint and default that `Options` declares."""
    known = Options.model_fields[name]
    default = "" if known.default is None else known.default
    if not control:
        control = {"choices": choices_of(known.annotation), "value": default}
    return Field(name, label, known.description or "", placeholder=default, **control)


def _age_standard(text: str) -> object:
    """The name of a standard, or weights with commas between."""
    words = numbers(text.lower()) or []
    return words[0] if len(words) == 1 else words or None


METHOD = Field(
    "method",
    "Method",
    "Only maximum likelihood estimates cure.",
    choices={name: method.label for name, method in METHODS.items()},
)
FURTHER = (
    _option("seed", "Seed", type="number"),
    _option("starts", "Starts", type="number"),
    _option("initial_cure_probability", "First cure probability", type="number"),
    _option("max_iterations", "Most iterations", type="number"),
    _option("tolerance", "Tolerance", type="number"),
    _option("variance", "Variance"),
    _option("imputations", "Imputations", type="number"),
    _option("missing_times", "Missing event times"),
    _option("time_transform", "Time transform"),
    _option("times", "Times, with commas between", read=numbers),
    _option("landmark", "Landmark", type="number"),
    _option("group", "Group", type="text"),
    _option("age_standard", "Age standard", read=_age_standard),
)


def sent_options(has_cure: bool) -> Options:
    """The options sent. A check that is ticked by default is left out where it cannot apply."""
    values, checks = values_of([METHOD, *FURTHER]), request.form.getlist("checks")
    if not METHODS[Options.parse(values).method].models_hazards:
        checks = [check for check in checks if check not in DEFAULT_CHECKS]
    checks = [check for check in checks if has_cure or check != "sensitivity"]
    return Options.parse({**values, "checks": checks})
