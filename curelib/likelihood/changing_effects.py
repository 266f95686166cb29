"""When the effect of each column of a design changes, and what it is called in each period."""

from collections.abc import Iterable, Mapping, Sequence

from curelib.base.errors import field_error
from curelib.base.listing import listing
from curelib.spec.design import DesignColumn
from curelib.spec.graph import Transition
from curelib.spec.periods import Period, after, named_terms, names_one_column, periods_between


def cuts_by_column(
    transition: Transition, columns: Sequence[DesignColumn]
) -> dict[str, tuple[float, ...]]:
    """The times at which each column's effect changes. Most have none."""
    found: dict[str, tuple[float, ...]] = {column.name: () for column in columns}
    for key, cuts in transition.time_varying if columns else ():
        terms = named_terms(key, transition.formula)
        names = [column.name for column in columns if column.term in terms]
        if names_one_column(key, terms[0]):
            if key not in names:
                text = f"{key!r} is not a term of {transition.name}. Choose from {listing(names)}."
                raise field_error("time_varying", text)
            names = [key]
        for name in names:
            if found[name] not in ((), cuts):
                text = f"two keys give {name} of {transition.name} different times; remove one."
                raise field_error("time_varying", text)
            found[name] = cuts
    return found


def periods_of(designs: Iterable[Mapping[str, tuple[float, ...]]]) -> list[Period]:
    """The periods in which no effect changes, from the `cuts_by_column` of some designs."""
    return periods_between(cut for design in designs for cuts in design.values() for cut in cuts)


def suffixes_in(periods: Sequence[Period], cuts: Sequence[float], last: str) -> list[str]:
    """How the name of an effect with these cuts ends in each period, followed by `last`."""
    began = (max((cut for cut in cuts if cut <= each.start), default=0.0) for each in periods)
    return [after(start) + last for start in began]
