"""The unit in which times are shown, and the round times at which tables and axes show them.

Stored numbers and queries always keep the data's own unit.
"""

import math
from dataclasses import dataclass

import numpy as np

from curelib.base.arrays import Floats
from curelib.data.dates import DAYS_IN
from curelib.spec.data import DataSpec, Unit

LONG_FOLLOW_UP = 3.0  # years, from which days and weeks are shown as years
REPORT_YEARS = (1, 3, 5, 10, 15, 20, 30, 40, 50)
_MONTH_STEPS = (1, 2, 3, 6, 12, 24, 36, 60, 120)


@dataclass(frozen=True)
class TimeScale:
    """`unit` is that of the data, and `shown` that of axes and tables. Both may be unknown.

    Examples
    --------
    >>> scale = TimeScale("days", "years")
    >>> scale.text(5473), scale.text_with_data_unit(5473)
    ('15 years', '5,473 days (15 years)')
    >>> scale.to_shown(scale.report_times(4000)).tolist()
    [1.0, 3.0, 5.0, 10.0]
    """

    unit: Unit | None = None
    shown: Unit | None = None

    @classmethod
    def of(cls, data: DataSpec, follow_up: float) -> "TimeScale":
        unit = data.unit or ("days" if data.origin else None)
        if unit is None or unit == "months":
            return cls(unit, unit)
        years = follow_up * DAYS_IN[unit] / DAYS_IN["years"]
        return cls(unit, "years" if years >= LONG_FOLLOW_UP else unit)

    @property
    def factor(self) -> float:
        """The number of the data's units in one that is shown."""
        return DAYS_IN[self.shown] / DAYS_IN[self.unit] if self.unit and self.shown else 1.0

    @property
    def in_data_unit(self) -> "TimeScale":
        return TimeScale(self.unit, self.unit)

    def to_shown(self, times: Floats) -> Floats:
        return np.asarray(np.divide(times, self.factor), dtype=float)

    def heading(self, name: str = "Time") -> str:
        """The label of an axis or a column."""
        return f"{name} ({self.shown})" if self.shown else name

    def number(self, time: float) -> str:
        """A time in the unit that is shown, without the unit's name."""
        return _written(time / self.factor, 5 if self.factor == 1 else 3)

    def text(self, time: float) -> str:
        """A time as it reads after "at" or "by", such as "5 years" or "time 5"."""
        shown = time / self.factor
        number = _written(shown, 4 if float(f"{shown:.4g}") == shown else 3)
        if not self.shown or time == 0:
            return f"time {number}"
        return f"{number} {self.shown[:-1] if number == '1' else self.shown}"

    def text_with_data_unit(self, time: float) -> str:
        """The same for a message about a setting or a query, which are in the data's unit."""
        own = self.in_data_unit.text(time)
        return own if self.factor == 1 or time == 0 else f"{own} ({self.text(time)})"

    def step(self, span: float, most: int = 8) -> float:
        """The smallest round step that divides `span` into at most `most` parts."""
        least = span / self.factor / most
        if self.shown == "months" and 1 <= least <= _MONTH_STEPS[-1]:
            return float(next(step for step in _MONTH_STEPS if step >= least))
        power = 10.0 ** math.floor(math.log10(least))
        steps = (multiple * power for multiple in (1, 2, 5, 10))
        return self.factor * next(step for step in steps if step >= least * (1 - 1e-9))

    def ticks(self, end: float, most: int = 8, parts: int = 1) -> Floats:
        """Evenly spaced round times from 0 to `end`, with each step cut into `parts`."""
        if not end > 0:
            return np.zeros(1)
        step = self.step(end, most) / parts
        return self.from_shown(np.arange(math.floor(end / step + 1e-9) + 1) * step / self.factor)

    def report_times(self, end: float, start: float = 0.0) -> Floats:
        """The few times that a table shows: 1, 3, 5 and 10 years, if follow-up is that long."""
        if self.unit:
            times = np.array(REPORT_YEARS) * DAYS_IN["years"] / DAYS_IN[self.unit]
            times = times[(start < times) & (times <= end)]
            if len(times) > 1:
                return self.from_shown(self.to_shown(times))
        times = self.ticks(end, max(5, math.ceil(5 * end / (end - start)))) if end > start else []
        return np.array([time for time in times if time > start])

    def from_shown(self, times: Floats) -> Floats:
        """Round times in the data's unit, without the rounding error that would part equal ones."""
        return np.array([float(f"{time * self.factor:.12g}") for time in times])


def _written(value: float, digits: int) -> str:
    return f"{value:,.0f}" if abs(value) >= 10**digits - 0.5 else f"{value:,.{digits}g}"
