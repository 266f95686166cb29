"""From a model's structure and its parameter values to the hazards of a transition's spells."""

from collections.abc import Mapping

import numpy as np

from curelib.base.arrays import Floats, Ints
from curelib.hazards.fitted import (
    FittedBaseline,
    FittedHazard,
    ParametricBaseline,
    linear_predictor,
)
from curelib.likelihood.observations import Observations
from curelib.likelihood.structure import ModelStructure
from curelib.likelihood.terms import HazardSpec


def hazard_of_spells(
    structure: ModelStructure,
    spec: HazardSpec,
    values: Floats,
    cox_baselines: Mapping[str, FittedBaseline],
    observations: Observations,
    spells: Ints,
) -> FittedHazard | None:
    """The hazard `spec`, with a row for each of these of its transition's `spells`.

    `values` are the reported parameters, with NaN for those without an estimate. The result is None
    if the hazard is zero because it had no events.
    """
    group = next((group for group in structure.groups if spec in group.specs), None)
    family = structure.baseline_of(spec).family
    has_parameters = not np.isnan(values[list(spec.baseline_parameters)]).all()
    if group is None or not (has_parameters or spec.baseline in cox_baselines):
        return None
    values, centre = np.nan_to_num(values), np.zeros(len(values))
    if family:
        baseline: FittedBaseline = ParametricBaseline(
            family, values[list(spec.baseline_parameters)]
        )
    else:  # a Cox baseline is the hazard at the centre of its group's columns
        baseline = cox_baselines[spec.baseline]
        centre[group.columns.parameters] = group.columns.centre
    design, columns = observations.patterns(spec.transition), list(spec.columns)
    by_pattern = linear_predictor(
        design.matrix, centre[columns], values[columns], values[list(spec.shifts)]
    )
    return FittedHazard(baseline, by_pattern[design.patterns_of(spells)])
