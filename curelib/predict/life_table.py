"""The life table that a result keeps, as a prediction looks patients up in it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from curelib.data.population.account import edge_notices
from curelib.data.population.calendar import unit_in_years
from curelib.data.population.expected import ExpectedMortality, levels_in_data
from curelib.data.population.life_table import LifeTable
from curelib.result.document import Estimates, ResultDocument
from curelib.spec.model import ModelSpec
from curelib.spec.notices import Notice
from curelib.spec.population import population_variables


@dataclass(frozen=True)
class FittedPopulation:
    """The population to whose hazard a fit's modelled hazards are the excess."""

    model: ModelSpec
    table: LifeTable
    typical: dict[str, float | str]

    @classmethod
    def of(cls, fit: Estimates) -> "FittedPopulation | None":
        """None unless the fit has excess hazards; those of Aalen-Johansen are all-cause."""
        if not (isinstance(fit, ResultDocument) and fit.population and fit.method.models_hazards):
            return None
        return cls(
            fit.model, LifeTable.from_stored(fit.population.life_table), fit.population.typical
        )

    @property
    def variables(self) -> tuple[str, ...]:
        return population_variables(self.model)

    @property
    def unit(self) -> float:
        return unit_in_years(self.model)

    @property
    def levels(self) -> dict[str, list[str]]:
        """The values that each column of `by` may take."""
        assert self.model.population
        return levels_in_data(self.model.population, self.table)

    def expected(self, frame: pd.DataFrame) -> ExpectedMortality:
        return ExpectedMortality.of(frame, self.model, self.table)

    def notices(self, frames: list[pd.DataFrame], horizon: float) -> Iterator[Notice]:
        """Warn where the prediction leaves the table, under any setting of the covariates."""
        by_frame = [self.expected(frame).outside_table(0.0, horizon) for frame in frames]
        outside = {edge: np.max([each[edge] for each in by_frame], axis=0) for edge in by_frame[0]}
        for notice in edge_notices(self.table, outside, "subject"):
            # Any prediction for a lifetime goes far beyond the last year, and has to.
            is_serious = notice.severity == "serious"
            yield notice.model_copy(update={"severity": "caution"}) if is_serious else notice
        graph = self.model.graph
        if not all(one.population for one in graph.transitions if graph.is_absorbing(one.target)):
            yield Notice(
                code="deaths_outside_population",
                message="Some transitions into an absorbing state are not in `population`. Net "
                "survival and the crude probabilities count all of their events as excess deaths. "
                "If they include deaths of other causes, list them there and refit.",
            )
