"""Editions of the statistical methods. A rerun uses the edition that the stored result used."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from curelib.base.intervals import TAIL
from curelib.result.document import (
    EDITION,
    FIRST_EDITION,
    Coefficient,
    Estimates,
    ResultDocument,
    Uncertainty,
)
from curelib.spec.model import ModelSpec
from curelib.spec.notices import Notice, by_severity

FAR_LIMIT = 4.0  # standard errors


@dataclass(frozen=True)
class Editions:
    """The edition by which to fit, and the edition by which to bootstrap."""

    fit: int = EDITION
    bootstrap: int = EDITION

    @classmethod
    def to_extend(cls, document: ResultDocument) -> "Editions":
        """For new work on a stored fit, such as a bootstrap or an export."""
        return cls(fit=document.provenance.edition)

    @classmethod
    def to_repeat(cls, document: ResultDocument) -> "Editions":
        """For a rerun of everything in a stored result."""
        bootstrap = document.bootstrap.edition if document.bootstrap else EDITION
        return cls(document.provenance.edition, bootstrap)

    def model_as_meant(self, model: ModelSpec) -> ModelSpec:
        """The first edition defined cure at entry, and had no key to say so."""
        if self.fit > FIRST_EDITION or not model.cure:
            return model
        cure = model.cure.model_copy(update={"defined_at": "entry"})
        return model.model_copy(update={"cure": cure})

    def uncertainty_as_stored(self, estimates: Estimates) -> Uncertainty | None:
        """The first edition left every flagged coefficient out of the covariance."""
        uncertainty = estimates.uncertainty
        if self.fit > FIRST_EDITION or not (uncertainty and uncertainty.covariance):
            return uncertainty
        flagged = [position for position, each in enumerate(estimates.coefficients) if each.flag]
        covariance = np.array(uncertainty.covariance)
        covariance[flagged] = covariance[:, flagged] = 0.0
        return uncertainty.model_copy(update={"covariance": covariance.tolist()})


CURRENT = Editions()


def corrections(document: ResultDocument) -> list[str]:
    """What a new fit would do differently from the edition that made this result."""
    found = []
    if document.cure and document.provenance.edition == FIRST_EDITION:
        found.append(
            "The cure fraction now has a profile-likelihood interval that allows for the sampling "
            "of covariates, and is checked for evidence of cure. The stored interval may be too "
            "narrow."
        )
        if any(warning.code == "delayed_entry" for warning in document.warnings):
            found.append(
                "Delayed entry is now corrected for. The stored estimates describe subjects as "
                "they were on entry."
            )
    infinite = Counter(each.part for each in document.coefficients if each.flag == "infinite")
    if document.provenance.edition == FIRST_EDITION and max(infinite.values(), default=0) > 1:
        found.append(
            "Predictions now allow for the finite sums of infinite coefficients. Intervals "
            "predicted from the stored result may be too narrow or too wide."
        )
    if document.cure and document.bootstrap and document.bootstrap.edition == FIRST_EDITION:
        found.append(
            "Bootstrap replicates now try other starts. The stored intervals may be too narrow."
        )
    return found


def warnings_today(document: ResultDocument) -> list[Notice]:
    """The result's warnings, and a caution if the methods that made it have since been corrected.

    Without that, an early result would seem to have passed checks that it never had.
    """
    found = corrections(document)
    message = f"An earlier release made this result. {' '.join(found)} Refit it before reporting."
    earlier = [Notice(code="earlier_methods", message=message)] if found else []
    return by_severity([*document.warnings, *earlier])


def with_bounds_marked(document: ResultDocument) -> list[Coefficient]:
    """The coefficients, with the marks on infinite limits and floors of p that edition 1 lacks."""
    bootstrap = document.bootstrap
    if not bootstrap or bootstrap.edition > FIRST_EDITION:
        return document.coefficients
    kept = bootstrap.replicates - bootstrap.failed
    return [
        coefficient.model_copy(
            update={
                **{f"{side}_is_infinite": True for side in _unbounded(coefficient, kept)},
                "p_is_bound": coefficient.p is not None and coefficient.p < 2.5 / (kept + 1),
            }
        )
        for coefficient in document.coefficients
    ]


def _unbounded(coefficient: Coefficient, replicates: int) -> list[str]:
    """The limits that came from infinite replicates, whose signs the first edition did not keep.

    Its standard error describes the finite replicates, so such a limit lies far outside them.
    """
    estimate, lower, upper = coefficient.estimate, coefficient.lower, coefficient.upper
    infinite, in_tail = coefficient.infinite_replicates or 0, math.floor(TAIL * (replicates - 1))
    if infinite <= in_tail or estimate is None or lower is None or upper is None:
        return []
    reach = {"lower": estimate - lower, "upper": upper - estimate}
    far = FAR_LIMIT * (coefficient.se or math.inf)
    # With more than both tails can hold, the further limit is infinite however near it seems.
    certain = max(reach.values()) if infinite > 2 * in_tail else math.inf
    return [side for side, distance in reach.items() if distance >= min(far, certain)]
