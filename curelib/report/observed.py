"""Reads the curves and numbers at risk that a result stores about its cohort."""

import re
from functools import cached_property
from typing import Any

import numpy as np

from curelib.analysis.description.at_risk import FEW_AT_RISK
from curelib.base.arrays import Floats
from curelib.report import wording
from curelib.report.labels import Labels
from curelib.report.series import Series, series_of
from curelib.report.tables import records
from curelib.result.document import ResultDocument

_DEATH = re.compile("dea(d|th)|died|mort|deceased|nrm|trm", re.IGNORECASE)


class ObservedCurves:
    """A result from an earlier release has none of these curves or numbers."""

    def __init__(self, document: ResultDocument, labels: Labels) -> None:
        self.document, self.labels = document, labels
        table = document.table("observed_curves")
        self._curves = series_of(table) if table else []
        self.note = wording.one_line(table.note) if table else ""

    def of_kind(self, kind: str) -> list[Series]:
        """The whole cohort's curve comes first, and then those of the groups."""
        return [each for each in self._curves if each.key["curve"] == kind and len(each.rows) > 1]

    @cached_property
    def end(self) -> float:
        """The last time at which enough subjects remained for a curve to be stored."""
        ends = [curve["time"][-1] for curve in self._curves]
        return float(max(ends, default=0.0)) or self.document.follow_up

    @cached_property
    def _round_times(self) -> Floats:
        table = self.document.table("at_risk")
        return np.unique(np.array([row["time"] for row in records(table)], dtype=float))

    @property
    def report_times(self) -> Floats:
        return self.labels.time.report_times(self._round_times.max(initial=0.0))

    @property
    def ticks(self) -> Floats:
        """The times on an axis, at each of which the numbers at risk are known."""
        scale = self.labels.time
        to_the_end = scale.ticks(self.end)
        is_known = np.isin(to_the_end, self._round_times).all()
        return to_the_end if is_known else scale.ticks(self._round_times.max(initial=0.0))

    def at_risk(self, group: str | None, state: str | None) -> dict[float, Any]:
        return {row["time"]: row["at_risk"] for row in self._rows("at_risk", group, state)}

    def few_after(
        self, group: str | None = None, state: str | None = None, *, reset: bool = False
    ) -> float:
        """The time after which few are at risk in a state, or in any; infinity if it is unknown."""
        column = "time_in_state" if reset else "time"
        return next((row[column] for row in self._rows("few_at_risk", group, state)), np.inf)

    def few_after_in(self, curve: Series) -> float:
        """The same for an observed curve, which has its own numbers at risk."""
        return float(curve["time"][curve["subjects"] >= FEW_AT_RISK].max(initial=0.0))

    def _rows(self, table: str, group: str | None, state: str | None) -> list[dict[str, Any]]:
        rows = records(self.document.table(table))
        return [row for row in rows if (row["group"], row["state"]) == (group, state)]

    def title(self, kind: str) -> str:
        if kind == "net_survival":
            return "Net survival"
        if kind != "survival":
            return f"Cumulative incidence of {self._non_cure_states}"
        names = (f"{state} {self.labels.name(state)}" for state in self.absorbing)
        return "Overall survival" if all(map(_DEATH.search, names)) else "Event-free survival"

    def meaning(self, kind: str) -> str:
        if kind == "net_survival":
            return (
                "Pohar Perme's estimate of survival if the disease were the only cause of death. "
                "It may rise, and is noisy where few of the old are left."
            )
        if kind == "survival":
            states = self.labels.listed(self.absorbing, "or")
            return f"The Kaplan-Meier estimate of the probability of not having entered {states}."
        return (
            "The Aalen-Johansen estimate of the probability of having entered "
            f"{self._non_cure_states}."
        )

    @property
    def absorbing(self) -> list[str]:
        graph = self.document.model.graph
        return [state for number, state in enumerate(graph.states) if graph.is_absorbing(number)]

    @property
    def _non_cure_states(self) -> str:
        cure = self.document.model.cure
        return self.labels.listed(cure.non_cure_states if cure else (), "or")
