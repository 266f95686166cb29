"""The structure of a fit, and the weighted rows (the extended long format) that fill it."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints
from curelib.base.errors import InputError, field_error
from curelib.hazards.block import Block, Rows
from curelib.hazards.columns import DesignSegment, ScaledColumns
from curelib.hazards.cox import CoxBlock
from curelib.hazards.efron import EfronBlock
from curelib.hazards.families import HazardFamily, choose_knots, cuts_at_risk, family
from curelib.hazards.logistic import LogisticBlock
from curelib.hazards.newton import BOUND, Penalty
from curelib.hazards.parametric import ParametricBlock
from curelib.likelihood.observations import CureStatuses, Observations
from curelib.likelihood.terms import HazardSpec, ParameterTable
from curelib.result.document import CURE_PART, CURED
from curelib.spec.graph import Transition
from curelib.spec.model import Family


@dataclass(frozen=True)
class BaselineSpec:
    """The baseline family of a transition, with its knots or cuts."""

    name: Family = "cox"
    knots: tuple[float, ...] = ()

    @property
    def family(self) -> HazardFamily | None:
        return None if self.name == "cox" else family(self.name, self.knots)


@dataclass(frozen=True)
class HazardGroup:
    """Hazards that share a baseline or a parameter, and so make one block."""

    specs: list[HazardSpec]
    columns: ScaledColumns

    @property
    def ignores_cure(self) -> bool:
        """Whether the cured and the rest have the same hazards, so that one row serves for both."""
        return _ignores_cure(self.specs)


@dataclass(frozen=True)
class LikelihoodComponent:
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

    spec: HazardSpec
    spells: Ints
    segment: DesignSegment
    event: Bools


class ModelStructure:
    """Which parameters there are, and how they are scaled. It is fixed by the whole cohort.

    `families` replaces the baseline that the model gives a transition.
    """

    def __init__(self, observations: Observations, families: Mapping[str, Family] = {}) -> None:
        self.observations = observations
        self.model = model = observations.model
        transitions = observations.graph.transitions
        self.baseline_specs = {
            transition.name: self._baseline_spec(
                transition, families.get(transition.name, transition.baseline)
            )
            for transition in transitions
        }
        self.terms = ParameterTable(
            model,
            self._column_names(model.cure.formula) if model.cure else (),
            {transition.name: self._column_names(transition.formula) for transition in transitions},
            {name: baseline_spec.family for name, baseline_spec in self.baseline_specs.items()},
        )
        statuses = observations.statuses(observations.cohort.weights)
        groups = (self._group(specs, statuses) for specs in self.terms.groups())
        self.groups = [group for group in groups if group]
        self.cure_columns = None
        if model.cure:
            segment = DesignSegment(
                observations.cure_patterns(), self.terms.cure[1:], (), CURE_PART
            )
            self.cure_columns = ScaledColumns.of([segment])

    def over(self, observations: Observations) -> "ModelStructure":
        """The same parameters on the same scale, for other rows with the same designs."""
        structure = copy.copy(self)
        structure.observations = observations
        return structure

    def components(
        self, observations: Observations, statuses: CureStatuses
    ) -> list[LikelihoodComponent]:
        """The blocks for these observations, the cure model first; without events there is none."""
        components = [
            self._hazard_component(group, observations, statuses) for group in self.groups
        ]
        if self.cure_columns:
            components.insert(0, self._cure_component(self.cure_columns, observations, statuses))
        return [component for component in components if component]

    def _column_names(self, formula: str | None) -> Sequence[str]:
        return self.observations.designs[self.observations.design_number(formula)].terms

    def _baseline_spec(self, transition: Transition, name: Family) -> BaselineSpec:
        spells = self.observations.spells(transition)
        event_times = self.observations.event_times(transition)
        if name == "cox" or not len(event_times):
            return BaselineSpec()
        cuts = cuts_at_risk(transition.cuts, spells.entry, spells.exit) if transition.cuts else ()
        try:
            return BaselineSpec(name, choose_knots(name, event_times, cuts))
        except InputError as error:
            field = f"transitions.{transition.number}.baseline"
            raise field_error(field, f"{transition.name}: {error}") from None

    def _group(self, specs: list[HazardSpec], statuses: CureStatuses) -> HazardGroup | None:
        selections = _select(specs, self.observations, statuses)
        if not selections:
            return None
        with_events = {each.spec.baseline for each in selections}
        specs = [spec for spec in specs if spec.baseline in with_events]
        return HazardGroup(specs, ScaledColumns.of([each.segment for each in selections]))

    def _cure_component(
        self, columns: ScaledColumns, observations: Observations, statuses: CureStatuses
    ) -> LikelihoodComponent:
        uncured, cured = (np.flatnonzero(statuses.allows(status)) for status in (False, True))
        subject = np.concatenate([uncured, cured])
        is_cured = np.arange(len(subject)) >= len(uncured)
        segment = DesignSegment(
            observations.cure_patterns().take(subject), self.terms.cure[1:], (), CURE_PART
        )
        design = columns.stack([segment])
        inflation = np.append(1.0, columns.inflation)
        ridge = np.append(0.0, np.full(len(columns.scale), self.model.ridge))
        penalty = Penalty(ridge, BOUND * np.sqrt(inflation))
        block = LogisticBlock(design, is_cured, columns.centre, columns.scale, penalty)
        parameters = np.append(self.terms.cure[0], columns.parameters)
        latent = bool(statuses.latent.any())
        return LikelihoodComponent(
            frozenset(), block, parameters, inflation, subject, is_cured, latent
        )

    def _hazard_component(
        self, group: HazardGroup, observations: Observations, statuses: CureStatuses
    ) -> LikelihoodComponent | None:
        selections = _select(group.specs, observations, statuses)
        if not selections:
            return None

        def gather(field: str) -> list[np.ndarray]:
            spells = (observations.spells(each.spec.transition) for each in selections)
            pairs = zip(spells, selections, strict=True)
            return [getattr(all_spells, field)[each.spells] for all_spells, each in pairs]

        design = group.columns.stack([each.segment for each in selections])
        event = np.concatenate([each.event for each in selections])
        entry, exit, subject = (np.concatenate(gather(key)) for key in ("entry", "exit", "subject"))
        sizes = [len(each.spells) for each in selections]
        baselines = tuple(dict.fromkeys(each.spec.baseline for each in selections))
        stratum = np.repeat([baselines.index(each.spec.baseline) for each in selections], sizes)
        rows = Rows(entry, exit, event, design.index, design.matrix)
        block = self._block(group, rows, stratum if len(baselines) > 1 else None)
        own = group.specs[0].baseline_parameters
        return LikelihoodComponent(
            transitions=frozenset(spec.transition.name for spec in group.specs),
            block=block,
            parameters=np.array([*own, *group.columns.parameters], np.intp),
            inflation=np.append(np.ones(len(own)), group.columns.inflation),
            subject=subject,
            cured=np.repeat([each.spec.cured for each in selections], sizes),
            latent=not group.ignores_cure and bool(statuses.latent[subject].any()),
            baselines=() if own else baselines,
        )

    def _block(self, group: HazardGroup, rows: Rows, stratum: Ints | None) -> Block:
        columns = group.columns
        strength = {
            each: spec.transition.ridge for spec in group.specs for each in spec.coefficients
        }
        ridge = np.array([strength[each] for each in columns.parameters], float)
        bound = BOUND * np.sqrt(columns.inflation)
        hazard_family = self.baseline_specs[group.specs[0].transition.name].family
        if hazard_family is None:
            cox = EfronBlock if self.model.ties == "efron" else CoxBlock
            return cox(rows, columns.scale, Penalty(ridge, bound), stratum)
        block = ParametricBlock(hazard_family, rows, columns.centre, columns.scale, ridge)
        bounds = np.full(block.coefficient_count, block.penalty.bound)
        bounds[len(bounds) - len(bound) :] = bound
        block.penalty = replace(block.penalty, bound=bounds)
        return block

    def cure_effects(self, component: LikelihoodComponent) -> Bools:
        """Which of a part's coefficients are a proportional cure effect."""
        shifts = {each for spec in self.terms.specs for each in spec.shifts}
        terms = self.terms.parameters
        return np.array(
            [each in shifts and terms[each].term == CURED for each in component.parameters], bool
        )


def _ignores_cure(specs: Sequence[HazardSpec]) -> bool:
    return all(spec.transition.cure_effect == "none" for spec in specs)


def _select(
    specs: Sequence[HazardSpec], observations: Observations, statuses: CureStatuses
) -> list[_Selection]:
    """The rows of each member, leaving out baselines that have no events."""
    once = _ignores_cure(specs)
    selections = []
    for spec in specs:
        if once and spec.cured:
            continue
        transition = spec.transition
        allowed = statuses.allows(spec.cured) | (once & statuses.may_be_cured)
        spells = observations.spells(transition)
        rows = np.flatnonzero(allowed[spells.subject])
        design = observations.patterns(transition).take(rows)
        segment = DesignSegment(design, spec.columns, spec.shifts, spec.baseline)
        selections.append(_Selection(spec, rows, segment, spells.to[rows] == transition.target))
    with_events = {each.spec.baseline for each in selections if each.event.any()}
    return [each for each in selections if each.spec.baseline in with_events]
