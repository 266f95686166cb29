"""Refuses strata, changing effects and penalised splines where an estimator cannot fit them."""

from collections.abc import Collection, Iterator
from typing import Literal

from curelib.base.errors import InputError, Problem
from curelib.spec.formula import has_pspline
from curelib.spec.model import ModelSpec
from curelib.spec.strata import strata_columns, zero_tail_column

Feature = Literal["strata", "stratum_tails", "time_varying", "pspline"]

_REFUSALS: dict[Feature, str] = {
    "strata": "cannot give each stratum a baseline. Remove `strata`; {instead}.",
    "stratum_tails": "cannot give each stratum its own zero tail. Set `cure.zero_tail` to a time.",
    "time_varying": "cannot let an effect change over time. Remove `time_varying`.",
    "pspline": "cannot choose the penalty of pspline(). Write ns() in its place.",
}


def refuse_features(
    model: ModelSpec, subject: str, supported: Collection[Feature], uses_covariates: bool
) -> None:
    """Raise `InputError` for each feature that is not `supported`. `subject` begins a sentence."""
    instead = "put the column in the formula" if uses_covariates else "use the option `group`"
    problems = [
        Problem(f"{field}: {subject} {_REFUSALS[feature].format(instead=instead)}", field)
        for feature, field in dict(_features(model)).items()
        if feature not in supported
    ]
    if problems:
        raise InputError(problems)


def _features(model: ModelSpec) -> Iterator[tuple[Feature, str]]:
    """The features that a model uses, each with a key that asks for it."""
    for key in strata_columns(model).values():
        yield "strata", key
    if zero_tail_column(model):
        yield "stratum_tails", "cure.zero_tail"
    for transition, written in zip(model.graph.transitions, model.transitions, strict=True):
        own = f"transitions.{transition.number}."
        if transition.time_varying:
            yield "time_varying", f"{own if written.time_varying else ''}time_varying"
        if has_pspline(transition.formula):
            yield "pspline", f"{own if written.formula else ''}formula"
    if model.cure and has_pspline(model.cure.formula):
        yield "pspline", "cure.formula"
