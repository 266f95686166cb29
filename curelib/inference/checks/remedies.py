"""What to do when the test of proportional hazards fails, in the words of the user's model."""

import json
from collections.abc import Iterator

from curelib.base.listing import plain_listing
from curelib.inference.checks.homogeneity import middle_cut
from curelib.inference.checks.refit import CheckedFit, Row
from curelib.result.document import JOINER
from curelib.spec.design import DesignColumn
from curelib.spec.graph import Transition
from curelib.spec.periods import label_of

LEVEL = 0.05


def remedies(checked: CheckedFit, rows: list[Row]) -> Iterator[str]:
    """Sentences that point to `time_varying` and `strata`, if some p is small."""
    failed = [row for row in rows if isinstance(row[-1], float) and row[-1] < LEVEL]
    if not failed:
        return
    failed.sort(key=lambda row: (row[1] is None, row[-1]))
    named = [f"{term} ({part})" if term else str(part) for part, term, *_ in failed]
    by_term = named[: sum(row[1] is not None for row in failed)]
    yield f"Proportional hazards are in doubt for {plain_listing(by_term or named)}."
    changing, stratified = _examples(checked, str(failed[0][0]), str(failed[0][1]))
    yield (
        f"There are two remedies: let an effect change at given times, with {changing}; or give "
        f"each level of a factor whose effect need not be reported a baseline, with {stratified}."
    )


def _examples(checked: CheckedFit, part: str, term: str) -> tuple[str, str]:
    """The two settings for one term, or only their names if the term is not a design's column."""
    changing, stratified = "`time_varying`", "`strata`"
    transition = next(
        (each for each in checked.model.graph.transitions if each.name in part.split(JOINER)), None
    )
    if transition and (column := _column(checked, transition, term)):
        key = label_of(column.term)
        cuts = {
            *dict(transition.time_varying).get(key, ()),
            *middle_cut(checked.cohort, transition),
        }
        if cuts:
            times = ", ".join(f"{cut:.15g}" for cut in sorted(cuts))
            changing = f'"time_varying": {{{json.dumps(key, ensure_ascii=False)}: [{times}]}}'
            changing += f" on {transition.name}"
        operand, *others = column.term
        if not others and any(operand.variable in one.levels for one in checked.document.designs):
            name = json.dumps(operand.variable, ensure_ascii=False)
            stratified = f'"strata": {name} in place of the term'
    return changing, stratified


def _column(checked: CheckedFit, transition: Transition, term: str) -> DesignColumn | None:
    designs = (each for each in checked.document.designs if each.formula == transition.formula)
    columns = (column for design in designs for column in design.columns)
    return next((each for each in columns if f"{term}|".startswith(f"{each.name}|")), None)
