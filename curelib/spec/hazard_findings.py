"""What can be wrong with a model's `strata` and `time_varying`, before any data are seen."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from curelib.base.listing import listing
from curelib.spec.base import suggestion
from curelib.spec.formula import parse
from curelib.spec.graph import Graph, Transition
from curelib.spec.periods import label_of

if TYPE_CHECKING:
    from curelib.spec.model import ModelSpec

ACCELERATED_FAMILIES = ("loglogistic", "lognormal", "gengamma")


def hazard_findings(model: "ModelSpec", graph: Graph) -> Iterator[tuple[str, str]]:
    """Pairs of a field and what is wrong with it."""
    pairs = list(zip(graph.transitions, model.transitions, strict=True))
    inheriting = [transition for transition, written in pairs if written.time_varying is None]
    if inheriting:
        yield from _unknown_terms("time_varying", list(model.time_varying), inheriting)
    for transition, written in pairs:
        field = f"transitions.{transition.number}.time_varying"
        yield from _unknown_terms(field, list(written.time_varying or ()), [transition])
        if transition.time_varying and transition.baseline in ACCELERATED_FAMILIES:
            yield (
                field if written.time_varying else "time_varying",
                f"{transition.name} has a {transition.baseline} baseline, whose effects are time "
                "ratios and cannot change at a given time. Choose a baseline with hazard ratios, "
                'or give that transition "time_varying": {}.',
            )
    for number, group in enumerate(model.proportional_baselines):
        if len({graph.transition(name).strata for name in group.transitions}) > 1:
            yield (
                f"proportional_baselines.{number}.transitions",
                "proportional baselines need the same `strata`; give them all one column, or none.",
            )


def _unknown_terms(
    field: str, keys: list[str], transitions: list[Transition]
) -> Iterator[tuple[str, str]]:
    used = {key for transition in transitions for key, _ in transition.time_varying}
    terms = dict.fromkeys(label_of(term) for each in transitions for term in parse(each.formula))
    for key in keys:
        if key not in used:
            hint = suggestion(key, terms) or (f" It has {listing(terms)}." if terms else "")
            yield field, f"{key!r} is not in the formula; add it there, or remove it here.{hint}"
