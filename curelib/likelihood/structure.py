"""A model's parameters and their scales, and the likelihood components that its rows make."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints, join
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
from curelib.likelihood.rows import cure_rows, hazard_rows, ignores_cure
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
        return ignores_cure(self.specs)


@dataclass(frozen=True)
class LikelihoodComponent:
    """A likelihood block, with the subject and cure status of each of its rows."""

    transitions: frozenset[str]  # empty for the cure model
    block: Block
    parameters: Ints  # the position of each of the block's coefficients in the result
    inflation: Floats  # the variance inflation factor of each coefficient
    subject: Ints  # per row
    cured: Bools  # per row
    before_entry: Bools  # per row: it belongs to the probability of a delayed entry
    latent: bool  # whether the rows' weights depend on the E-step
    baselines: tuple[str, ...] = ()  # the name of each Cox stratum

    @property
    def is_cure_model(self) -> bool:
        return not self.transitions

    def observed_weights(self, frequency: Floats) -> Floats:
        """Each row's weight if its subject had the row's status; 0 for a hazard before entry."""
        weights = frequency[self.subject]
        return weights if self.is_cure_model else np.where(self.before_entry, 0.0, weights)


class ModelStructure:
    """Which parameters a model has, and how they are scaled.

    The whole cohort fixes both, so that bootstrap samples and imputed copies share one scale.
    `families` replaces the baseline that the model gives a transition.
    """

    def __init__(self, observations: Observations, families: Mapping[str, Family] = {}) -> None:
        self.observations = observations
        self.model = model = observations.model
        transitions = observations.graph.transitions
        self.baseline_specs = {
            each.name: self._baseline_spec(each, families.get(each.name, each.baseline))
            for each in transitions
        }
        self.terms = ParameterTable(
            model,
            self._column_names(model.cure.formula) if model.cure else (),
            {each.name: self._column_names(each.formula) for each in transitions},
            {name: baseline.family for name, baseline in self.baseline_specs.items()},
        )
        statuses = observations.statuses(observations.cohort.weights)
        groups = (self._group(specs, statuses) for specs in self.terms.groups())
        self.groups = [group for group in groups if group]
        self.cure_columns = None
        if model.cure:
            patterns = observations.cure_patterns()
            segment = DesignSegment(patterns, self.terms.cure[1:], (), CURE_PART)
            self.cure_columns = ScaledColumns.of([segment])

    def over(self, observations: Observations) -> "ModelStructure":
        """The same parameters on the same scale, for other rows with the same designs."""
        structure = copy.copy(self)
        structure.observations = observations
        return structure

    def components(
        self, observations: Observations, statuses: CureStatuses
    ) -> list[LikelihoodComponent]:
        """The cure model's component, then one for each group of hazards that has events."""
        found = [self._hazard_component(group, observations, statuses) for group in self.groups]
        if self.cure_columns:
            found.insert(0, self._cure_component(self.cure_columns, observations, statuses))
        components = [component for component in found if component]
        if (case_weights := observations.cohort.case_weights) is not None:
            for component in components:
                component.block.case_weights = case_weights[component.subject]
        return components

    def cure_effects(self, component: LikelihoodComponent) -> Bools:
        """Which of a component's coefficients are a proportional cure effect, `cured`."""
        shifts = {position for spec in self.terms.specs for position in spec.shifts}
        parameters = self.terms.parameters
        return np.array(
            [each in shifts and parameters[each].term == CURED for each in component.parameters],
            bool,
        )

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
        selected = hazard_rows(specs, self.observations, statuses)
        if not selected:
            return None
        with_events = {each.spec.baseline for each in selected}
        specs = [spec for spec in specs if spec.baseline in with_events]
        return HazardGroup(specs, ScaledColumns.of([each.segment for each in selected]))

    def _cure_component(
        self, columns: ScaledColumns, observations: Observations, statuses: CureStatuses
    ) -> LikelihoodComponent:
        subject, cured, before_entry = cure_rows(statuses)
        patterns = observations.cure_patterns().take(subject)
        design = columns.stack([DesignSegment(patterns, self.terms.cure[1:], (), CURE_PART)])
        inflation = np.append(1.0, columns.inflation)
        ridge = np.append(0.0, np.full(len(columns.scale), self.model.ridge))
        penalty = Penalty(ridge, BOUND * np.sqrt(inflation))
        return LikelihoodComponent(
            transitions=frozenset(),
            block=LogisticBlock(design, cured, columns.centre, columns.scale, penalty),
            parameters=np.append(self.terms.cure[0], columns.parameters),
            inflation=inflation,
            subject=subject,
            cured=cured,
            before_entry=before_entry,
            latent=bool(statuses.latent.any() or before_entry.any()),
        )

    def _hazard_component(
        self, group: HazardGroup, observations: Observations, statuses: CureStatuses
    ) -> LikelihoodComponent | None:
        selected = hazard_rows(group.specs, observations, statuses)
        if not selected:
            return None
        design = group.columns.stack([each.segment for each in selected])
        rows = join([each.rows for each in selected])
        sizes = [len(each.rows.spell) for each in selected]
        baselines = tuple(dict.fromkeys(each.spec.baseline for each in selected))
        stratum = np.repeat([baselines.index(each.spec.baseline) for each in selected], sizes)
        block_rows = Rows(rows.entry, rows.exit, rows.event, design.index, design.matrix)
        if (transition := group.specs[0].transition).population:
            block_rows = replace(
                block_rows, background=observations.background(transition, rows.spell)
            )
        parametric = group.specs[0].baseline_parameters
        status_matters = statuses.latent[rows.subject].any() or rows.before_entry.any()
        return LikelihoodComponent(
            transitions=frozenset(spec.transition.name for spec in group.specs),
            block=self._block(group, block_rows, stratum if len(baselines) > 1 else None),
            parameters=np.array([*parametric, *group.columns.parameters], np.intp),
            inflation=np.append(np.ones(len(parametric)), group.columns.inflation),
            subject=rows.subject,
            cured=np.repeat([each.spec.cured for each in selected], sizes),
            before_entry=rows.before_entry,
            latent=not group.ignores_cure and bool(status_matters),
            baselines=() if parametric else baselines,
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
