"""Fitted parameters in a form that can start a fit to other rows."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from curelib.base.arrays import Floats
from curelib.hazards.cox import CoxBlock
from curelib.likelihood.structure import LikelihoodComponent


@dataclass(frozen=True)
class ParameterSnapshot:
    """The parameters of a `ModelStructure`, free of the rows to which they were fitted."""

    values: Floats  # in the units of the result; NaN where there is no estimate
    cumulative_hazards: Mapping[str, tuple[Floats, Floats]]  # Cox baseline -> times, values

    def theta(self, component: LikelihoodComponent, weights: Floats) -> Floats:
        """The component's theta, or its usual start if the snapshot has no values for it."""
        block, values = component.block, self.values[component.parameters]
        has_baselines = set(component.baselines) <= set(self.cumulative_hazards)
        if not has_baselines or (not component.baselines and np.isnan(values).all()):
            return block.start(weights)
        pieces = [block.from_reported(np.nan_to_num(values))]
        if isinstance(block, CoxBlock):
            for name, times in zip(component.baselines, block.times, strict=True):
                pieces.append(np.log(self._jumps(name, times)))
        return np.concatenate(pieces)

    def _jumps(self, baseline: str, times: Floats) -> Floats:
        """Jumps at `times`. Each rise of the stored baseline is shared by the times it spans."""
        known_times, values = self.cumulative_hazards[baseline]
        ranks = np.append(0, np.searchsorted(times, known_times, "right"))
        at_times = np.interp(np.arange(1, len(times) + 1), ranks, np.append(0.0, values))
        jumps: Floats = np.diff(at_times, prepend=0.0)
        jumps[jumps <= 0] = jumps[jumps > 0].min(initial=values[-1])
        return jumps
