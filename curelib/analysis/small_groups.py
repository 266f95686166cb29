"""Finding the levels and groups of a result that are small enough to reveal a patient."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from curelib.base.arrays import Ints
from curelib.base.listing import plain_listing
from curelib.data.cohort import Cohort
from curelib.result.document import ResultDocument
from curelib.spec.formula import parse
from curelib.spec.notices import Notice, by_severity
from curelib.spec.population import age_groups
from curelib.spec.strata import strata_columns

SMALL_GROUPS = "small_groups"


def with_small_groups_warning(
    document: ResultDocument, cohort: Cohort, minimum: int
) -> ResultDocument:
    """The document, with a warning if it describes a group of fewer than `minimum` subjects.

    The warning replaces any earlier one. It names columns and never levels, which may be ids.
    """
    warnings = [warning for warning in document.warnings if warning.code != SMALL_GROUPS]
    small = [
        name for name, sizes in _groupings(document, cohort) if len(sizes) and min(sizes) < minimum
    ]
    if small:
        message = (
            f"There are fewer than {minimum} subjects in {plain_listing(small)}, so a patient "
            "could be recognised in this result. Viewers cannot see it until an owner of the study "
            "releases it. To avoid that, merge the small levels or leave the column out."
        )
        warnings = by_severity([*warnings, Notice(code="small_groups", message=message)])
    return document.model_copy(update={"warnings": warnings})


def _groupings(document: ResultDocument, cohort: Cohort) -> Iterator[tuple[str, Ints]]:
    """Each way in which the result divides the subjects, with the size of every group."""
    options, frame = document.provenance.options, cohort.covariates
    yield "the whole cohort", np.array([cohort.size])
    groups = {options.group, *strata_columns(document.model)}
    factors = [name for name in frame.columns if name in groups or _is_factor(frame[name])]
    groupings: dict[tuple[str, ...], None] = dict.fromkeys((name,) for name in factors)
    for design in document.designs:
        for term in parse(design.formula):
            names = {operand.variable for operand in term}
            groupings[tuple(name for name in factors if name in names)] = None
    groupings.pop((), None)

    # A subject whose covariates change belongs to every level that they ever had.
    later = cohort.visits or cohort.stays
    subject = np.concatenate([np.arange(cohort.size), later.subject])
    record = np.concatenate([cohort.first_record, later.record])
    codes = {name: pd.factorize(frame[name])[0] for name in factors}
    for columns in groupings:
        what = "a level of " if len(columns) == 1 else "a combination of "
        sizes = _group_sizes(subject, [codes[name][record] for name in columns])
        yield what + " and ".join(map(repr, columns)), sizes

    if options.age_standard and document.model.population:
        ages = frame[document.model.population.age].to_numpy(float)[cohort.first_record]
        keys = [np.searchsorted(age_groups(options.age_standard)[0][1:], ages, "right")]
        keys += [codes[options.group][cohort.first_record]] if options.group else []
        yield "an age group of the standard", _group_sizes(np.arange(cohort.size), keys)

    if options.landmark:
        stays = cohort.stays
        at_landmark = (stays.entry <= options.landmark) & (options.landmark < stays.exit)
        keys = [stays.state[at_landmark]]
        if options.group:
            keys.append(codes[options.group][stays.record[at_landmark]])
        yield "a state at the landmark", _group_sizes(stays.subject[at_landmark], keys)


def _is_factor(column: pd.Series) -> bool:
    """A number with two values, such as a 0/1 indicator, divides subjects as a factor does."""
    return isinstance(column.dtype, pd.CategoricalDtype) or column.nunique() <= 2


def _group_sizes(subject: Ints, keys: Sequence[Ints]) -> Ints:
    """The number of distinct subjects with each combination of keys that occurs.

    A negative key is a missing value, which belongs to no group.
    """
    rows = pd.DataFrame(dict(enumerate(keys))).assign(subject=subject)
    rows = rows[(rows >= 0).all(axis="columns")].drop_duplicates()
    return np.asarray(rows.drop(columns="subject").value_counts(), dtype=np.intp)
