"""A model's states and transitions by number, with the document's defaults filled in."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from curelib.base.arrays import Bools, Ints
from curelib.spec.periods import EffectChanges, changes_in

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
    strata: str | None = None
    time_varying: EffectChanges = ()
    population: bool = False  # its modelled hazard is an excess over a life table's

    @property
    def modelled_statuses(self) -> tuple[bool, ...]:
        """The values of `cured` that have a modelled hazard."""
        return (False,) if self.cure_effect in (None, "population") else (False, True)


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
        edges = [
            (number[transition.source], number[transition.target])
            for transition in model.transitions
        ]
        cure = model.cure
        non_cure = frozenset(number[state] for state in (cure.non_cure_states if cure else ()))
        open_to_cured = [edge for edge in edges if edge[1] not in non_cure]
        cured = reached_from(0, open_to_cured) | {0} if cure else frozenset()
        in_population = model.population.transitions if model.population else ()
        transitions = []
        for index, (transition, edge) in enumerate(zip(model.transitions, edges, strict=True)):
            baseline = transition.baseline or model.baseline
            effect = (
                (transition.cure_effect or cure.effect) if cure and cured >= set(edge) else None
            )
            formula = model.formula if transition.formula is None else transition.formula
            strata = model.strata if transition.strata is None else transition.strata
            changes = transition.time_varying
            transitions.append(
                Transition(
                    index,
                    transition.name,
                    *edge,
                    formula=formula,
                    baseline=baseline,
                    cuts=(transition.cuts or model.cuts or ()) if baseline == "piecewise" else (),
                    clock=transition.clock or model.clock,
                    ridge=model.ridge if transition.ridge is None else transition.ridge,
                    cure_effect=effect,
                    population=transition.name in in_population,
                    strata=strata or None,
                    time_varying=changes_in(
                        formula, model.time_varying if changes is None else changes
                    ),
                )
            )
        return cls(model.states, tuple(transitions), non_cure, cured)

    def transition(self, name: str) -> Transition:
        return next(transition for transition in self.transitions if transition.name == name)

    def leaving(self, state: int) -> tuple[Transition, ...]:
        return tuple(transition for transition in self.transitions if transition.source == state)

    def is_absorbing(self, state: int) -> bool:
        return not self.leaving(state)

    @property
    def non_cure_entries(self) -> tuple[Transition, ...]:
        """The transitions that first show a subject not to be cured."""
        return tuple(
            transition
            for transition in self.transitions
            if transition.source in self.cured_states and transition.target in self.non_cure_states
        )

    @property
    def population_transitions(self) -> tuple[Transition, ...]:
        return tuple(transition for transition in self.transitions if transition.population)

    @property
    def deaths_outside_population(self) -> tuple[Transition, ...]:
        """The transitions into an absorbing state that are not set against the life table."""
        final = (each for each in self.transitions if self.is_absorbing(each.target))
        return tuple(each for each in final if not each.population)

    @property
    def population_only_when_cured(self) -> tuple[Transition, ...]:
        """The deaths that the cured meet at the life table's rate, with no excess."""
        return tuple(
            transition
            for transition in self.population_transitions
            if transition.source in self.cured_states and True not in transition.modelled_statuses
        )

    def direct_moves(self) -> Bools:
        """Shape (from, to)."""
        transitions = np.zeros((len(self.states),) * 2, dtype=bool)
        for transition in self.transitions:
            transitions[transition.source, transition.target] = True
        return transitions

    def has_way_out(self) -> Bools:
        """By state."""
        return np.array([not self.is_absorbing(state) for state in range(len(self.states))])

    def reachable(self) -> Bools:
        """Shape (from, to): by any number of moves, none included."""
        reach = self.direct_moves() | np.eye(len(self.states), dtype=bool)
        for via in range(len(reach)):
            reach |= np.outer(reach[:, via], reach[via])
        return reach

    def precedence(self) -> Ints:
        """Each state's rank among states entered at one time: before those that it leads to."""
        return np.argsort(np.argsort(-self.reachable().sum(axis=1), kind="stable"))

    def move_name(self, source: int, target: int) -> str:
        return f"{self.states[source]}->{self.states[target]}"


def reached_from(state: int, edges: Collection[tuple[int, int]]) -> frozenset[int]:
    """The states at the end of one or more of these moves from `state`."""
    found: frozenset[int] = frozenset()
    while more := {to for start, to in edges if start == state or start in found} - found:
        found |= more
    return found
