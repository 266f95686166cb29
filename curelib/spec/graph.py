"""A model's states and transitions by number, with the document's defaults filled in."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from curelib.spec.model import Clock, CureEffect, Family, ModelSpec


@dataclass(frozen=True)
class Transition:
    number: int
    name: str
    source: int
    target: int
    formula: str | None
    baseline: "Family"
    cuts: tuple[float, ...]
    clock: "Clock"
    ridge: float
    cure_effect: "CureEffect | None"  # None where no cured subject can take the transition


@dataclass(frozen=True)
class Graph:
    """State 0 is the initial state."""

    states: tuple[str, ...]
    transitions: tuple[Transition, ...]
    non_cure_states: frozenset[int]
    cured_states: frozenset[int]  # those that the cured can reach; empty without cure

    @classmethod
    def of(cls, model: "ModelSpec") -> "Graph":
        number = {state: index for index, state in enumerate(model.states)}
        edges = [(number[move.source], number[move.target]) for move in model.transitions]
        cure = model.cure
        non_cure = frozenset(number[state] for state in (cure.non_cure_states if cure else ()))
        cured = _reachable(edges, avoiding=non_cure) if cure else frozenset()
        transitions = []
        for index, (move, edge) in enumerate(zip(model.transitions, edges, strict=True)):
            baseline = move.baseline or model.baseline
            effect = (move.cure_effect or cure.effect) if cure and cured >= set(edge) else None
            transitions.append(
                Transition(
                    index,
                    move.name,
                    *edge,
                    formula=model.formula if move.formula is None else move.formula,
                    baseline=baseline,
                    cuts=(move.cuts or model.cuts or ()) if baseline == "piecewise" else (),
                    clock=move.clock or model.clock,
                    ridge=model.ridge if move.ridge is None else move.ridge,
                    cure_effect=effect,
                )
            )
        return cls(model.states, tuple(transitions), non_cure, cured)

    def transition(self, name: str) -> Transition:
        return next(move for move in self.transitions if move.name == name)

    def leaving(self, state: int) -> tuple[Transition, ...]:
        return tuple(move for move in self.transitions if move.source == state)

    def is_absorbing(self, state: int) -> bool:
        return not self.leaving(state)

    @property
    def non_cure_entries(self) -> tuple[Transition, ...]:
        """The transitions that first show a subject not to be cured."""
        return tuple(
            move
            for move in self.transitions
            if move.source in self.cured_states and move.target in self.non_cure_states
        )


def _reachable(edges: list[tuple[int, int]], avoiding: frozenset[int]) -> frozenset[int]:
    reached = frozenset({0})
    while more := {to for start, to in edges if start in reached} - reached - avoiding:
        reached |= more
    return reached
