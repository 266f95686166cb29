"""Stratified baselines, as a model states them."""

from typing import TYPE_CHECKING

from curelib.spec.formula import ENTRY_TIME, variables

if TYPE_CHECKING:
    from curelib.spec.model import ModelSpec

MAX_STRATA = 200  # each stratum stores a baseline, and adds to the side of the covariance matrix


def usable_column(name: str) -> str:
    if "`" in name or name == ENTRY_TIME:
        raise ValueError(f"give a column of the data, not {ENTRY_TIME} or a name with a backtick.")
    return name


def strata_formula(column: str) -> str:
    """The formula of the design that holds a column's strata as its levels."""
    return f"C(`{column}`)"


def of_stratum(column: str | None, level: str | None) -> str:
    """The ending of the name of a stratum's baseline, and of that baseline's parameters."""
    return "" if level is None else f"|{column}={level}"


def strata_columns(model: "ModelSpec") -> dict[str, str]:
    """Each column that stratifies a baseline, with the key of the model that first names it."""
    keys: dict[str, str] = {}
    for number, transition in enumerate(model.transitions):
        if transition.strata:
            keys.setdefault(transition.strata, f"transitions.{number}.strata")
        elif transition.strata is None and model.strata:
            keys.setdefault(model.strata, "strata")
    return keys


def zero_tail_column(model: "ModelSpec") -> str | None:
    """The column whose strata each have a zero tail at their own last event, if there is one.

    A stratum with its own baseline and its own probability of cure can tell the cured from the
    rest only by its own plateau. Otherwise it borrows from the others, and one tail serves all.
    """
    if not (model.cure and strata_columns(model)):
        return None
    entries, setting = model.graph.non_cure_entries, model.cure.zero_tail
    if setting is None:
        setting = any(transition.baseline == "cox" for transition in entries)
    column, *others = {transition.strata for transition in entries}
    is_own = setting is True and not others and column in variables(model.cure.formula)
    return column if is_own else None
