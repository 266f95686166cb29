"""What changed between two results, and whether a rerun gave the same result."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from pydantic import Field

from curelib.result.document import EDITION, Coefficient, ResultDocument
from curelib.result.editions import corrections
from curelib.spec.base import Document

# Another processor rounds differently, so its iterations stop at a slightly different point.
ABSOLUTE_TOLERANCE = 1e-5
RELATIVE_TOLERANCE = 1e-4
LIKELIHOOD_TOLERANCE = 1e-3  # absolute: a log-likelihood's size says nothing of its precision
LISTED_MISMATCHES = 20
ADDED_BY_THE_SERVICE = "small_groups"  # this warning depends on a study's setting, not on the fit

_LIKELIHOODS = ("log_likelihood", "aic", "bic")
_ROUTE = {"provenance", "trace", "iterations", "starts"}  # how a result was reached, not what it is
_OUTCOME = {"estimator", "converged", "parameters", "bootstrap", *_LIKELIHOODS}

Agreement = Callable[[str, float, float], bool]  # given a path and the two numbers found there


class Change(Document):
    """A value that differs. It is null on the side that lacks it."""

    path: str = Field(description="Keys and positions joined by dots.")
    before: Any
    after: Any


class CoefficientChange(Document):
    part: str
    term: str
    before: Coefficient | None
    after: Coefficient | None
    change: float | None = Field(description="After minus before, where both are finite.")


class Difference(Document):
    """Only what differs is listed. Numbers are compared exactly."""

    identical: bool = Field(description="True if only who, when and software versions differ.")
    data: list[Change] = Field(description="The data's hash and the counts of its report.")
    model: list[Change]
    options: list[Change]
    software: list[Change]
    fit: list[Change] = Field(description="Likelihood, cure fraction, warnings and bootstrap.")
    coefficients: list[CoefficientChange]
    tables: list[str] = Field(description="The names of those added, removed or changed.")


class Reproduction(Document):
    """A rerun against the stored result. Provenance and the route to the maximum are left out."""

    matched: bool = Field(description="Every value agrees within the tolerances.")
    largest_difference: float = Field(description="Between two numbers; 0 if all are the same.")
    mismatch_count: int
    mismatches: list[Change] = Field(description="The first few; `before` is the stored value.")
    corrections: list[str] = Field(
        [], description="The rerun used the stored result's methods. These have since changed."
    )
    absolute_tolerance: float = ABSOLUTE_TOLERANCE
    relative_tolerance: float = RELATIVE_TOLERANCE
    likelihood_tolerance: float = LIKELIHOOD_TOLERANCE


def compare_results(before: ResultDocument, after: ResultDocument) -> Difference:
    """What differs in the data, the model, the options and the estimates."""
    old, new = _aspects(before), _aspects(after)
    changes = {aspect: list(_changes(old[aspect], new[aspect])) for aspect in old}
    tables = dict.fromkeys(table.name for table in (*before.tables, *after.tables))
    return Difference(
        identical=not changes["options"] and _findings(before) == _findings(after),
        coefficients=list(_coefficient_changes(before, after)),
        tables=[name for name in tables if before.table(name) != after.table(name)],
        **changes,
    )


def check_rerun(stored: ResultDocument, rerun: ResultDocument) -> Reproduction:
    """Compare all that two results say: estimates, baselines, covariance, tables and counts."""
    largest = 0.0

    def agree(path: str, old: float, new: float) -> bool:
        nonlocal largest
        largest = max(largest, abs(new - old))
        if isinstance(old, int) and isinstance(new, int):
            return False
        if path.endswith(_LIKELIHOODS):
            return abs(new - old) <= LIKELIHOOD_TOLERANCE
        return math.isclose(old, new, rel_tol=RELATIVE_TOLERANCE, abs_tol=ABSOLUTE_TOLERANCE)

    expected, found = _findings(stored), _findings(rerun)
    for findings in (expected, found):
        findings["warnings"].pop(ADDED_BY_THE_SERVICE, None)
    if stored.provenance.edition < EDITION:
        expected, found = _what_both_editions_have(stored, expected, found)
    mismatches = list(_changes(expected, found, agree=agree))
    return Reproduction(
        matched=not mismatches,
        largest_difference=largest,
        corrections=corrections(stored),
        mismatch_count=len(mismatches),
        mismatches=[_abridged(change) for change in mismatches[:LISTED_MISMATCHES]],
    )


def _what_both_editions_have(
    stored: ResultDocument, expected: dict[str, Any], found: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Leave out the keys, tables and warnings that were added after the result was stored."""
    names = {table.name for table in stored.tables}
    found = found | {"tables": [table for table in found["tables"] if table["name"] in names]}
    written = stored.model_dump(mode="json", exclude=_ROUTE, exclude_unset=True)
    written["warnings"] = expected["warnings"]
    return _pruned(expected, written), _pruned(found, written)


def _pruned(value: Any, pattern: Any) -> Any:
    """A JSON value without the keys that `pattern` lacks, at any depth."""
    if isinstance(value, dict) and isinstance(pattern, dict):
        return {key: _pruned(each, pattern[key]) for key, each in value.items() if key in pattern}
    if isinstance(value, list) and isinstance(pattern, list) and len(value) == len(pattern):
        return [_pruned(each, like) for each, like in zip(value, pattern, strict=True)]
    return value


def _findings(document: ResultDocument) -> dict[str, Any]:
    findings = document.model_dump(mode="json", exclude=_ROUTE)
    return findings | {"warnings": _warning_codes(document)}


def _warning_codes(document: ResultDocument) -> dict[str, bool]:
    """Messages quote rounded numbers and get reworded; codes are stable."""
    return dict.fromkeys((warning.code for warning in document.warnings), True)


def _aspects(document: ResultDocument) -> dict[str, Any]:
    model = document.model.to_dict()
    # By name, so that an inserted transition is one change and not one for each that follows it.
    names = [transition.name for transition in document.model.transitions]
    model["transitions"] = dict(zip(names, model["transitions"], strict=True))
    provenance = document.provenance
    return {
        "data": document.data_report.to_dict()
        | {"sha256": provenance.data_sha256, "life_table_sha256": provenance.life_table_sha256},
        "model": model,
        "options": provenance.options.to_dict(),
        "software": {"curelib": provenance.engine_version, **provenance.libraries},
        "fit": document.model_dump(mode="json", include=_OUTCOME)
        | {
            "cure_fraction": document.cure and document.cure.fraction.to_dict(),
            "warnings": _warning_codes(document),
        },
    }


def _changes(
    before: Any, after: Any, path: str = "", agree: Agreement | None = None
) -> Iterator[Change]:
    """The smallest parts in which two JSON values differ."""
    if before == after:
        return
    prefix = f"{path}." if path else ""
    if isinstance(before, dict) and isinstance(after, dict):
        for key in before | after:
            yield from _changes(before.get(key), after.get(key), f"{prefix}{key}", agree)
    elif isinstance(before, list) and isinstance(after, list) and len(before) == len(after):
        for position, (old, new) in enumerate(zip(before, after, strict=True)):
            yield from _changes(old, new, f"{prefix}{position}", agree)
    elif not (agree and {type(before), type(after)} <= {int, float} and agree(path, before, after)):
        yield Change(path=path, before=before, after=after)


def _abridged(change: Change) -> Change:
    """A mismatch goes into a log of reruns, so a whole baseline or matrix is only described."""

    def brief(value: Any) -> Any:
        return f"{len(value)} entries" if isinstance(value, list | dict) else value

    return Change(path=change.path, before=brief(change.before), after=brief(change.after))


def _coefficient_changes(
    before: ResultDocument, after: ResultDocument
) -> Iterator[CoefficientChange]:
    olds, news = (
        {(each.part, each.term): each for each in document.coefficients}
        for document in (before, after)
    )
    for part, term in olds | news:
        old, new = olds.get((part, term)), news.get((part, term))
        if old != new:
            start, end = _finite_estimate(old), _finite_estimate(new)
            change = None if start is None or end is None else end - start
            yield CoefficientChange(part=part, term=term, before=old, after=new, change=change)


def _finite_estimate(coefficient: Coefficient | None) -> float | None:
    return coefficient.estimate if coefficient and not coefficient.flag else None
