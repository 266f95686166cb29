"""Wald tests on a stored result: terms that are jointly zero, equal effects, and equal rates."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from curelib.base.arrays import Floats, Ints
from curelib.base.chi_square import ChiSquare, quadratic_form
from curelib.base.errors import InputError, field_error
from curelib.base.listing import listing
from curelib.result.document import Hazard, ResultDocument, Table
from curelib.spec.base import Document, DocumentSource, suggestion
from curelib.spec.design import stands_for, typical_values
from curelib.spec.reading import Code

DRAWS_PER_CONTRAST = 10


class WaldRequest(Document):
    """One hypothesis about a result's coefficients."""

    hypothesis: Literal["zero", "equal", "equal_rates"] = Field(
        "zero",
        description="The terms are all 0; each term is the same in all the parts; or the "
        "transitions in `parts` have the same parametric hazard at `covariates`.",
    )
    terms: tuple[str, ...] = Field(
        (), max_length=1000, description="A factor's or spline's name stands for all its columns."
    )
    parts: tuple[str, ...] = Field(
        (), max_length=1000, description='Transitions or "cure"; by default all with the terms.'
    )
    covariates: dict[str, Code] = Field(
        {}, description="For equal rates; by default medians and reference levels."
    )


def wald_test(document: ResultDocument, request: WaldRequest | DocumentSource) -> Table:
    """A table of one row: the hypothesis in words, chi-square, degrees of freedom and p."""
    request = WaldRequest.parse(request)
    if request.hypothesis == "equal_rates":
        words, contrasts = _equal_rates(document, request)
    else:
        words, contrasts = _term_contrasts(document, request)
    _require_enough_clusters(document, len(contrasts))
    used = np.flatnonzero(contrasts.any(axis=0))
    coefficients = [document.coefficients[position] for position in used]
    for coefficient in coefficients:
        if coefficient.flag:
            raise InputError(
                f"{coefficient.term} of {coefficient.part} is flagged {coefficient.flag}, "
                "so it has no Wald test. "
                "Leave that part out, or compare two fits by likelihood ratio."
            )
    contrasts = contrasts[:, used]
    values = contrasts @ np.array([coefficient.estimate for coefficient in coefficients], float)
    variance = contrasts @ _covariance(document, len(contrasts))[np.ix_(used, used)] @ contrasts.T
    test = quadratic_form(values, variance)
    if test.df < len(values):
        raise InputError("These coefficients have no separate standard errors; test fewer of them.")
    assert document.uncertainty
    if document.uncertainty.method in ("information", "sandwich"):
        test = ChiSquare(test.statistic, test.df - _penalised_away(document, used, test.df))
    return Table(
        name="wald",
        title="Wald test",
        columns=["hypothesis", "statistic", "df", "p"],
        rows=[[words, test.statistic, test.df, test.p]],
        note=f"Source of the covariance: {document.uncertainty.method}.",
    )


def _require_enough_clusters(document: ResultDocument, contrasts: int) -> None:
    sampling = document.data_report.sampling
    if sampling and sampling.clusters and sampling.clusters <= contrasts:
        raise InputError(
            f"A robust test of {contrasts} contrasts needs more clusters than that, and the data "
            f"have {sampling.clusters}. Test fewer terms at once."
        )


def _penalised_away(document: ResultDocument, used: Ints, contrasts: float) -> float:
    """The degrees of freedom that the penalties of the tested splines take from a test."""
    tested = [each for each in document.smooths if np.isin(each.nonlinear, used).all()]
    lost = sum(1 + len(each.nonlinear) - each.df for each in tested)
    # A test of equality has fewer contrasts than coefficients, and loses in proportion.
    return round(lost * contrasts / len(used), 3) if tested else 0


def _covariance(document: ResultDocument, contrasts: int) -> Floats:
    uncertainty = document.uncertainty
    if uncertainty and uncertainty.covariance:
        return np.array(uncertainty.covariance)
    if uncertainty is None:
        raise InputError("The result has no standard errors. Refit with them, or bootstrap it.")
    draws = np.array(uncertainty.draws or [])
    if len(draws) < DRAWS_PER_CONTRAST * contrasts:
        raise InputError(
            f"This test needs {DRAWS_PER_CONTRAST * contrasts} stored bootstrap replicates, and "
            f"the result has {len(draws)}. Run more, or test the result without its bootstrap."
        )
    return np.atleast_2d(np.cov(draws[:, : len(document.coefficients)], rowvar=False))


def _term_contrasts(document: ResultDocument, request: WaldRequest) -> tuple[str, Floats]:
    if request.covariates:
        raise field_error("covariates", "only equal_rates uses them; remove them.")
    positions = _positions(document, request)
    unit = np.eye(len(document.coefficients))
    terms, parts = ", ".join(request.terms), ", ".join(positions)
    if request.hypothesis == "zero":
        chosen = [position for by_term in positions.values() for position in by_term.values()]
        return f"{terms} = 0 in {parts}", unit[chosen]
    first, *others = positions.values()
    if not others or any(other.keys() != first.keys() for other in others):
        raise field_error("parts", "equal effects need two or more parts that all have the terms.")
    for term in first:
        _require_same_meaning(document, term, {part: by[term] for part, by in positions.items()})
    contrasts = [unit[other[term]] - unit[first[term]] for other in others for term in first]
    return f"{terms} equal in {parts}", np.array(contrasts)


def _positions(document: ResultDocument, request: WaldRequest) -> dict[str, dict[str, int]]:
    """The positions of the coefficients that a request names, by part and then by term."""
    if not request.terms:
        raise field_error("terms", "name at least one term to test.")
    all_parts = dict.fromkeys(coefficient.part for coefficient in document.coefficients)
    for part in request.parts:
        if part not in all_parts:
            raise field_error("parts", f"{part!r} is not one of {listing(all_parts)}.")
    candidates = {
        position: coefficient
        for position, coefficient in enumerate(document.coefficients)
        if coefficient.part in (request.parts or all_parts)
    }
    positions: dict[str, dict[str, int]] = {part: {} for part in request.parts}
    for name in request.terms:
        matching = [
            position
            for position, coefficient in candidates.items()
            if stands_for(name, coefficient.term)
        ]
        if not matching:
            hint = suggestion(name, {coefficient.term for coefficient in candidates.values()})
            raise field_error("terms", f"{name!r} is not a term of these parts.{hint}")
        for position in matching:
            positions.setdefault(candidates[position].part, {})[candidates[position].term] = (
                position
            )
    for part, by_term in positions.items():
        if not by_term:
            raise field_error("parts", f"{part!r} has none of the terms; remove it.")
    return positions


def _require_same_meaning(document: ResultDocument, term: str, positions: dict[str, int]) -> None:
    kinds = {document.coefficients[position].kind for position in positions.values()}
    families = {
        (baseline.family, tuple(baseline.knots))
        for baseline in document.baselines
        if set(baseline.parameters) & set(positions.values())
    }
    if len(kinds) > 1 or len(families) > 1:
        raise field_error(
            "parts",
            f"{term} does not mean the same in {listing(positions)}; "
            "name parts with the same kind of coefficient and baseline.",
        )


def _equal_rates(document: ResultDocument, request: WaldRequest) -> tuple[str, Floats]:
    if request.terms:
        raise field_error("terms", "equal_rates compares whole hazards; remove the terms.")
    hazards = _comparable_hazards(document, list(dict.fromkeys(request.parts)))
    designs = [document.designs[hazard.predictor.design] for hazard in hazards]
    typical = typical_values(designs)
    for name in request.covariates:
        if name not in typical:
            hint = suggestion(name, typical)
            raise field_error("covariates", f"these transitions do not use {name!r}.{hint}")
    setting = {**typical, **request.covariates}
    frame = pd.DataFrame([setting])
    unit = np.eye(len(document.coefficients))
    parameters = []
    for hazard, design in zip(hazards, designs, strict=True):
        predictor = hazard.predictor
        loading = unit[document.baselines[hazard.baseline].parameters]
        # In every family the linear predictor adds to the first parameter.
        loading[0] += (design.matrix(frame)[0] - predictor.centre) @ unit[predictor.coefficients]
        parameters.append(loading)
    at = ", ".join(f"{name} = {value}" for name, value in setting.items())
    words = f"equal hazards of {', '.join(hazard.transition for hazard in hazards)}"
    contrasts = np.vstack([other - parameters[0] for other in parameters[1:]])
    return f"{words} at {at}" if at else words, contrasts


def _comparable_hazards(document: ResultDocument, names: Sequence[str]) -> list[Hazard]:
    """The hazards of the named transitions; in a cure model, those of the non-cured."""
    known = {hazard.transition: hazard for hazard in document.hazards if not hazard.cured}
    if len(names) < 2 or not set(names) <= known.keys():
        raise field_error("parts", f"name two or more of the transitions {listing(known)}.")
    hazards = [known[name] for name in names]
    if any(hazard.stratum is not None or not hazard.period.is_whole for hazard in hazards):
        raise field_error(
            "parts",
            "a transition with `strata` or `time_varying` has several hazards, so equal rates "
            'cannot be tested. Test its terms with "hypothesis": "equal".',
        )
    baselines = [document.baselines[hazard.baseline] for hazard in hazards]
    forms = {(baseline.family, tuple(baseline.knots)) for baseline in baselines}
    clocks = {document.model.graph.transition(name).clock for name in names}
    family = baselines[0].family
    if family == "cox" or len(forms) > 1 or (len(clocks) > 1 and family != "exponential"):
        raise field_error(
            "parts",
            "equal rates need one parametric family, with the same cuts or knots and clock. "
            "For Cox baselines, fit `proportional_baselines` and test `log_baseline_ratio`.",
        )
    return hazards
