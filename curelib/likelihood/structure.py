"""The structure of a fit, and the weighted rows (the extended long format) that fill it."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints
from curelib.base.errors import InputError, field_error
from curelib.hazards.block import Block, Rows
from curelib.hazards.columns import Columns, Slab
from curelib.hazards.cox import CoxBlock
from curelib.hazards.efron import EfronBlock
from curelib.hazards.families import HazardFamily, choose_knots, cuts_at_risk, family
from curelib.hazards.logistic import LogisticBlock
from curelib.hazards.newton import BOUND, Penalty
from curelib.hazards.parametric import ParametricBlock
from curelib.likelihood.observations import Observations, Statuses
from curelib.likelihood.terms import Member, Terms
from curelib.result.document import CURE_PART, CURED
from curelib.spec.graph import Transition
from curelib.spec.model import Family


@dataclass(frozen=True)
class Form:
    """The baseline family of a transition, with its knots or cuts."""

    name: Family = "cox"
    knots: tuple[float, ...] = ()

    @property
    def family(self) -> HazardFamily | None:
        return None if self.name == "cox" else family(self.name, self.knots)


@dataclass(frozen=True)
class Group:
    """Hazards that share a baseline or a parameter, and so make one block."""

    members: list[Member]
    columns: Columns

    @property
    def ignores_cure(self) -> bool:
        """Whether the cured and the rest have the same hazards, so that one row serves for both."""
        return _ignores_cure(self.members)


@dataclass(frozen=True)
class Part:
    """A block, and whose its rows are."""

    transitions: frozenset[str]  # none for the cure model
    block: Block
    parameters: Ints  # the position of each of its coefficients in the result
    inflation: Floats
    subject: Ints  # per row
    cured: Bools  # per row
    latent: bool  # whether its rows' weights depend on the E-step
    baselines: tuple[str, ...] = ()  # one for each Cox stratum


@dataclass(frozen=True)
class _Selection:
    """Those of a transition's spells that a member has as rows."""

    member: Member
    spells: Ints
    slab: Slab
    event: Bools


class Layout:
    """Which parameters there are, and how they are scaled. It is fixed by the whole cohort.

    `families` replaces the baseline that the model gives a transition.
    """

    def __init__(self, observations: Observations, families: Mapping[str, Family] = {}) -> None:
        self.observations = observations
        self.model = model = observations.model
        moves = observations.graph.transitions
        self.forms = {
            move.name: self._form(move, families.get(move.name, move.baseline)) for move in moves
        }
        self.terms = Terms(
            model,
            self._column_names(model.cure.formula) if model.cure else (),
            {move.name: self._column_names(move.formula) for move in moves},
            {name: form.family for name, form in self.forms.items()},
        )
        statuses = observations.statuses(np.ones(observations.cohort.size))
        groups = (self._group(members, statuses) for members in self.terms.groups())
        self.groups = [group for group in groups if group]
        self.cure_columns = None
        if model.cure:
            slab = Slab(observations.cure_patterns(), self.terms.cure[1:], (), CURE_PART)
            self.cure_columns = Columns.of([slab])

    def over(self, observations: Observations) -> "Layout":
        """The same parameters on the same scale, for other rows with the same designs."""
        layout = copy.copy(self)
        layout.observations = observations
        return layout

    def parts(self, observations: Observations, statuses: Statuses) -> list[Part]:
        """The blocks for these observations, the cure model first; without events there is none."""
        parts = [self._hazard_part(group, observations, statuses) for group in self.groups]
        if self.cure_columns:
            parts.insert(0, self._cure_part(self.cure_columns, observations, statuses))
        return [part for part in parts if part]

    def _column_names(self, formula: str | None) -> Sequence[str]:
        return self.observations.designs[self.observations.design_number(formula)].terms

    def _form(self, move: Transition, name: Family) -> Form:
        spells = self.observations.spells(move)
        event_times = self.observations.event_times(move)
        if name == "cox" or not len(event_times):
            return Form()
        cuts = cuts_at_risk(move.cuts, spells.entry, spells.exit) if move.cuts else ()
        try:
            return Form(name, choose_knots(name, event_times, cuts))
        except InputError as error:
            field = f"transitions.{move.number}.baseline"
            raise field_error(field, f"{move.name}: {error}") from None

    def _group(self, members: list[Member], statuses: Statuses) -> Group | None:
        selections = _select(members, self.observations, statuses)
        if not selections:
            return None
        with_events = {each.member.baseline for each in selections}
        members = [member for member in members if member.baseline in with_events]
        return Group(members, Columns.of([each.slab for each in selections]))

    def _cure_part(self, columns: Columns, observations: Observations, statuses: Statuses) -> Part:
        uncured, cured = (np.flatnonzero(statuses.allows(status)) for status in (False, True))
        subject = np.concatenate([uncured, cured])
        is_cured = np.arange(len(subject)) >= len(uncured)
        slab = Slab(observations.cure_patterns().take(subject), self.terms.cure[1:], (), CURE_PART)
        design = columns.stack([slab])
        inflation = np.append(1.0, columns.inflation)
        ridge = np.append(0.0, np.full(len(columns.scale), self.model.ridge))
        penalty = Penalty(ridge, BOUND * np.sqrt(inflation))
        block = LogisticBlock(design, is_cured, columns.centre, columns.scale, penalty)
        parameters = np.append(self.terms.cure[0], columns.parameters)
        latent = bool(statuses.latent.any())
        return Part(frozenset(), block, parameters, inflation, subject, is_cured, latent)

    def _hazard_part(
        self, group: Group, observations: Observations, statuses: Statuses
    ) -> Part | None:
        selections = _select(group.members, observations, statuses)
        if not selections:
            return None

        def gather(field: str) -> list[np.ndarray]:
            spells = (observations.spells(each.member.transition) for each in selections)
            pairs = zip(spells, selections, strict=True)
            return [getattr(all_spells, field)[each.spells] for all_spells, each in pairs]

        design = group.columns.stack([each.slab for each in selections])
        event = np.concatenate([each.event for each in selections])
        entry, exit, subject = (np.concatenate(gather(key)) for key in ("entry", "exit", "subject"))
        sizes = [len(each.spells) for each in selections]
        baselines = tuple(dict.fromkeys(each.member.baseline for each in selections))
        stratum = np.repeat([baselines.index(each.member.baseline) for each in selections], sizes)
        rows = Rows(entry, exit, event, design.index, design.matrix)
        block = self._block(group, rows, stratum if len(baselines) > 1 else None)
        own = group.members[0].baseline_parameters
        return Part(
            transitions=frozenset(member.transition.name for member in group.members),
            block=block,
            parameters=np.array([*own, *group.columns.parameters], np.intp),
            inflation=np.append(np.ones(len(own)), group.columns.inflation),
            subject=subject,
            cured=np.repeat([each.member.cured for each in selections], sizes),
            latent=not group.ignores_cure and bool(statuses.latent[subject].any()),
            baselines=() if own else baselines,
        )

    def _block(self, group: Group, rows: Rows, stratum: Ints | None) -> Block:
        columns = group.columns
        strength = {
            each: member.transition.ridge
            for member in group.members
            for each in member.coefficients
        }
        ridge = np.array([strength[each] for each in columns.parameters], float)
        bound = BOUND * np.sqrt(columns.inflation)
        hazard_family = self.forms[group.members[0].transition.name].family
        if hazard_family is None:
            cox = EfronBlock if self.model.ties == "efron" else CoxBlock
            return cox(rows, columns.scale, Penalty(ridge, bound), stratum)
        block = ParametricBlock(hazard_family, rows, columns.centre, columns.scale, ridge)
        bounds = np.full(block.coefficient_count, block.penalty.bound)
        bounds[len(bounds) - len(bound) :] = bound
        block.penalty = replace(block.penalty, bound=bounds)
        return block

    def cure_effects(self, part: Part) -> Bools:
        """Which of a part's coefficients are a proportional cure effect."""
        shifts = {each for member in self.terms.members for each in member.shifts}
        terms = self.terms.parameters
        return np.array(
            [each in shifts and terms[each].term == CURED for each in part.parameters], bool
        )


def _ignores_cure(members: Sequence[Member]) -> bool:
    return all(member.transition.cure_effect == "none" for member in members)


def _select(
    members: Sequence[Member], observations: Observations, statuses: Statuses
) -> list[_Selection]:
    """The rows of each member, leaving out baselines that have no events."""
    once = _ignores_cure(members)
    selections = []
    for member in members:
        if once and member.cured:
            continue
        move = member.transition
        allowed = statuses.allows(member.cured) | (once & statuses.may_be_cured)
        spells = observations.spells(move)
        rows = np.flatnonzero(allowed[spells.subject])
        design = observations.patterns(move).take(rows)
        slab = Slab(design, member.columns, member.shifts, member.baseline)
        selections.append(_Selection(member, rows, slab, spells.to[rows] == move.target))
    with_events = {each.member.baseline for each in selections if each.event.any()}
    return [each for each in selections if each.member.baseline in with_events]
