"""Formulas that can be fitted, but probably do not mean what their author intended."""

from collections.abc import Mapping

from curelib.base.listing import listing
from curelib.data.covariates import Covariate, formulas_of
from curelib.data.fields import Fields
from curelib.spec.formula import ENTRY_TIME, Term, parse, variables
from curelib.spec.model import ModelSpec
from curelib.spec.operands import EACH, Operand


def warn_of_formulas(fields: Fields, model: ModelSpec, covariates: Mapping[str, Covariate]) -> None:
    formulas = list(dict.fromkeys(formula for _, formula in formulas_of(model)))
    used = dict.fromkeys(name for formula in formulas for name in variables(formula))
    if ENTRY_TIME in used and ENTRY_TIME in fields.sheet.names:
        fields.warn(
            "entry_time_column",
            f"In a formula, {ENTRY_TIME} is the time at which the current state was entered. To "
            "use the data's column of that name instead, rename it.",
        )
    _warn_of_outcomes(fields, model, [name for name in used if name != ENTRY_TIME])
    factors = {name for name, covariate in covariates.items() if covariate.levels is not None}
    for formula in formulas:
        _warn_of_fixed_reference(fields, parse(formula), factors)


def _warn_of_outcomes(fields: Fields, model: ModelSpec, used: list[str]) -> None:
    positions = fields.sheet.positions
    outcomes = {place for name in model.data.outcome_columns() for place in positions(name)}
    if found := [name for name in used if outcomes.intersection(positions(name))]:
        fields.warn(
            "outcome_in_formula",
            f"A formula uses {listing(found)}, which the model also reads as a time or status of "
            "the outcome. A covariate must be known while the subject is at risk, or the "
            "estimates mean nothing. Remove it. For the time of an earlier event, use "
            f"{ENTRY_TIME}.",
        )


def _warn_of_fixed_reference(fields: Fields, terms: tuple[Term, ...], factors: set[str]) -> None:
    """A factor has no column for its reference, so `x:f` without `x` gives x no effect there."""

    def has_reference(operand: Operand) -> bool:
        is_factor = operand.variable in factors or operand.outermost == "cut"
        return is_factor and operand.outermost != EACH

    present = {frozenset(term) for term in terms}
    for term in terms:
        for factor in filter(has_reference, term):
            rest = [operand for operand in term if operand != factor]
            if rest and frozenset(rest) not in present:
                others = ":".join(operand.label for operand in rest)
                fields.warn(
                    "reference_slope_fixed",
                    f"The formula has {others}:{factor.label} without {others}, so the effect of "
                    f"{others} is fixed at 0 in the reference level of {factor.label}; R would "
                    "estimate it. For an effect in every level, write "
                    f"{others}:each({factor.label}).",
                )
