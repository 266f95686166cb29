"""What Fine-Gray and panel regression share: scaled columns, and their estimates as reported."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats
from curelib.hazards.columns import DesignSegment, ScaledColumns
from curelib.hazards.newton import BOUND
from curelib.hazards.patterns import CovariatePatterns
from curelib.result.document import LinearPredictor
from curelib.spec.design import Design


@dataclass(frozen=True)
class ScaledDesign:
    """The estimable columns of a design on some rows, centred and scaled."""

    design: Design
    columns: ScaledColumns
    matrix: Floats

    @classmethod
    def of(cls, design: Design, frame: pd.DataFrame) -> Self:
        rows = CovariatePatterns(design.matrix(frame), np.arange(len(frame)))
        segment = DesignSegment(rows, tuple(range(len(design.terms))), (), "")
        columns = ScaledColumns.of([segment])
        return cls(design, columns, columns.stack([segment]).matrix)

    @property
    def bound(self) -> Floats:
        """The size beyond which each scaled coefficient is taken to run to infinity."""
        return BOUND * np.sqrt(self.columns.inflation)

    @property
    def centre(self) -> Floats:
        """The value subtracted from each of the design's terms."""
        return self.per_term(self.columns.centre, 0.0)

    def per_term(self, by_column: Floats, left_out: float = np.nan) -> Floats:
        """Expand values of the estimable columns to all terms, filling in `left_out`."""
        values = np.full(len(self.design.terms), left_out)
        values[self.columns.parameters] = by_column
        return values

    def predictor(self, designs: Sequence[Design], first: int, centred: bool) -> LinearPredictor:
        """The linear predictor, whose terms start at `first` in a result's coefficients."""
        count = len(self.design.terms)
        return LinearPredictor(
            design=designs.index(self.design),
            coefficients=list(range(first, first + count)),
            centre=self.centre.tolist() if centred else [0.0] * count,
        )
