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
from curelib.hazards.stratified import StratifiedBlock, rows_of_stratum
from curelib.likelihood.observations import CureStatuses, Observations
from curelib.likelihood.rows import cure_rows, hazard_rows, ignores_cure
from curelib.likelihood.smooth_penalty import first_strengths
from curelib.likelihood.terms import HazardSpec, ParameterTable
from curelib.result.document import CURE_PART, CURED
from curelib.spec.graph import Transition
from curelib.spec.model import Family
from curelib.spec.strata import of_stratum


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
    `families` replaces the baseline that the model gives a transition. `strengths` has the penalty
    of each of `terms.smooths`, and begins as a rough guess: see `smoothing.py`.
    """

    def __init__(self, observations: Observations, families: Mapping[str, Family] = {}) -> None:
        self.observations = observations
        self.model = model = observations.model
        transitions = observations.graph.transitions
        self.baseline_specs = {
            each.name: self._baseline_spec(each, families.get(each.name, each.baseline))
            for each in transitions
        }
        self._by_stratum = {each.name: self._stratum_baselines(each) for each in transitions}
        self.terms = ParameterTable(
            model,
            {design.formula: design for design in observations.designs},
            {
                name: {stratum: baseline.family for stratum, baseline in baselines.items()}
                for name, baselines in self._by_stratum.items()
            },
        )
        self.penalised = [each for smooth in self.terms.smooths for each in smooth.parameters[1:]]
        statuses = observations.statuses(observations.cohort.weights)
        groups = (self._group(specs, statuses) for specs in self.terms.groups())
        self.groups = [group for group in groups if group]
        self.cure_columns = None
        if model.cure:
            patterns = observations.cure_patterns()
            segment = DesignSegment(patterns, self.terms.cure[1:], (), CURE_PART)
            self.cure_columns = ScaledColumns.of([segment], self.penalised)
        self.strengths = first_strengths(self.terms, observations)

    def over(self, observations: Observations) -> "ModelStructure":
        """The same parameters on the same scale, for other rows with the same designs."""
        structure = copy.copy(self)
        structure.observations = observations
        return structure

    def smoothed(self, strengths: Sequence[float]) -> "ModelStructure":
        """The same model with other penalties on its splines."""
        structure = copy.copy(self)
        structure.strengths = list(strengths)
        return structure

    def baseline_of(self, spec: HazardSpec) -> BaselineSpec:
        return self._by_stratum[spec.transition.name][spec.stratum]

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

    def _stratum_baselines(self, transition: Transition) -> dict[str | None, BaselineSpec]:
        """Each stratum places its own knots, as a separate fit would."""
        pooled, observations = self.baseline_specs[transition.name], self.observations
        return {
            stratum: self._baseline_spec(transition, pooled.name, stratum)
            if stratum is not None and len(observations.event_times(transition, stratum))
            else pooled
            for stratum in observations.strata(transition)
        }

    def _baseline_spec(
        self, transition: Transition, name: Family, stratum: str | None = None
    ) -> BaselineSpec:
        spells = self.observations.spells(transition)
        event_times = self.observations.event_times(transition, stratum)
        if name == "cox" or not len(event_times):
            return BaselineSpec()
        own = slice(None) if stratum is None else self.observations.strata(transition)[stratum]
        cuts = transition.cuts
        cuts = cuts_at_risk(cuts, spells.entry[own], spells.exit[own]) if cuts else ()
        try:
            return BaselineSpec(name, choose_knots(name, event_times, cuts))
        except InputError as error:
            field = f"transitions.{transition.number}.baseline"
            baseline = transition.name + of_stratum(transition.strata, stratum)
            raise field_error(field, f"{baseline}: {error}") from None

    def _with_smoothing(self, columns: ScaledColumns, ridge: Floats | float) -> Floats:
        """The model's `ridge` on each scaled column, or the spline's penalty where there is one."""
        strength = np.full(len(self.terms.parameters), np.nan)
        for smooth, own in zip(self.terms.smooths, self.strengths, strict=True):
            strength[smooth.parameters[1:]] = own
        scaled = strength[columns.parameters] / columns.scale**2
        return np.where(np.isnan(scaled), ridge, scaled)

    def _group(self, specs: list[HazardSpec], statuses: CureStatuses) -> HazardGroup | None:
        selected = hazard_rows(specs, self.observations, statuses)
        if not selected:
            return None
        with_events = {each.spec.baseline for each in selected}
        specs = [spec for spec in specs if spec.baseline in with_events]
        segments = [each.segment for each in selected]
        return HazardGroup(specs, ScaledColumns.of(segments, self.penalised))

    def _cure_component(
        self, columns: ScaledColumns, observations: Observations, statuses: CureStatuses
    ) -> LikelihoodComponent:
        subject, cured, before_entry = cure_rows(statuses)
        patterns = observations.cure_patterns().take(subject)
        design = columns.stack([DesignSegment(patterns, self.terms.cure[1:], (), CURE_PART)])
        inflation = np.append(1.0, columns.inflation)
        ridge = np.append(0.0, self._with_smoothing(columns, self.model.ridge))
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
        by_baseline = {each.spec.baseline: each.spec for each in selected}
        baselines = tuple(by_baseline)
        stratum = None
        if len(baselines) > 1:
            sizes = [len(each.rows.spell) for each in selected]
            stratum = np.repeat([baselines.index(each.spec.baseline) for each in selected], sizes)
        block_rows = Rows(rows.entry, rows.exit, rows.event, design.shared_index, design.matrix)
        if (transition := group.specs[0].transition).population:
            block_rows = replace(
                block_rows, background=observations.background(transition, rows.spell)
            )
        parametric = [each for spec in by_baseline.values() for each in spec.baseline_parameters]
        status_matters = statuses.latent[rows.subject].any() or rows.before_entry.any()
        return LikelihoodComponent(
            transitions=frozenset(spec.transition.name for spec in group.specs),
            block=self._block(group, block_rows, list(by_baseline.values()), stratum),
            parameters=np.array([*parametric, *group.columns.parameters], np.intp),
            inflation=np.append(np.ones(len(parametric)), group.columns.inflation),
            subject=rows.subject,
            cured=np.concatenate(
                [np.full(len(each.rows.spell), each.spec.cured) for each in selected]
            ),
            before_entry=rows.before_entry,
            latent=not group.ignores_cure and bool(status_matters),
            baselines=() if parametric else baselines,
        )

    def _block(
        self, group: HazardGroup, rows: Rows, strata: Sequence[HazardSpec], stratum: Ints | None
    ) -> Block:
        """`strata` has one hazard for each baseline, and `stratum` is each row's place in it."""
        columns = group.columns
        strength = {
            each: spec.transition.ridge for spec in group.specs for each in spec.coefficients
        }
        ridge = np.array([strength[each] for each in columns.parameters], float)
        penalty = Penalty(self._with_smoothing(columns, ridge), BOUND * np.sqrt(columns.inflation))
        if not strata[0].baseline_parameters:
            cox = EfronBlock if self.model.ties == "efron" else CoxBlock
            return cox(rows, columns.scale, penalty, stratum)
        if stratum is None:
            return self._parametric_block(strata[0], rows, columns, penalty)
        members = np.split(np.argsort(stratum, kind="stable"), np.bincount(stratum).cumsum()[:-1])
        blocks = [
            self._parametric_block(spec, rows_of_stratum(rows, own), columns, penalty)
            for spec, own in zip(strata, members, strict=True)
        ]
        return StratifiedBlock(blocks, members)

    def _parametric_block(
        self, spec: HazardSpec, rows: Rows, columns: ScaledColumns, penalty: Penalty
    ) -> ParametricBlock:
        """One baseline's block. `penalty` is on the columns."""
        hazard_family = self.baseline_of(spec).family
        assert hazard_family
        block = ParametricBlock(hazard_family, rows, columns.centre, columns.scale, penalty.ridge)
        bounds = np.full(block.coefficient_count, block.penalty.bound)
        bounds[len(bounds) - len(columns.scale) :] = penalty.bound
        block.penalty = replace(block.penalty, bound=bounds)
        return block
