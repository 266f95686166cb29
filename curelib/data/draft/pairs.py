"""Finds the time column that belongs to each status column, from names and then from values."""

import re
from collections.abc import Callable

import numpy as np

from curelib.data.draft import names
from curelib.data.draft.codings import Coding, binary_coding, status_merit
from curelib.data.draft.table import DraftTable
from curelib.data.sheet import words_of

Pair = tuple[str, Coding]  # a time column, and the status that says what happened at that time

_GENERAL_STEMS = ("", "exit", "end", "stop")
_FEWEST_TO_JUDGE = 5  # rows of each status, before values alone may pair two columns


class PairFinder:
    """Applies its rules from the surest to the least sure. A column joins one pair at most."""

    def __init__(self, table: DraftTable) -> None:
        self._table = table
        columns = (name for name in table.columns if words_of(name) not in ("from", "to"))
        codings = filter(None, (binary_coding(table, name) for name in columns))
        self._statuses = sorted(codings, key=lambda own: -status_merit(table, own.column))
        taken = {own.column for own in self._statuses if not names.is_time(own.column)}
        self._times = [name for name in time_candidates(table) if name not in taken]
        self.pairs: list[Pair] = []
        self.guessed: list[Pair] = []  # the pairs that their names do not support

    def find(self) -> list[Pair]:
        for rule in (self._same_stem, self._same_endpoint, self._abbreviated, self._ends_follow_up):
            self._apply(rule)
        if not self.pairs:
            self._last_resort()
        by_name = len(self.pairs)
        self._apply(self._censored_with_another)
        self.guessed += self.pairs[by_name:]
        return self.pairs

    def _apply(self, rule: Callable[[str, Coding], bool]) -> None:
        for status in list(self._statuses):
            fitting = (time for time in self._times if time != status.column and rule(time, status))
            if time := next(fitting, None):
                self._take(time, status)

    def _take(self, time: str, status: Coding) -> None:
        self.pairs.append((time, status))
        self._times.remove(time)
        self._statuses.remove(status)

    def _described(self, time: str, status: Coding) -> tuple[str, str]:
        return self._table.described(time), self._table.described(status.column)

    def _is_time(self, time: str) -> bool:
        return self._table.columns[time].kind == "date" or names.is_time(
            self._table.described(time)
        )

    def _position(self, name: str) -> int:
        return self._table.sheet.names.index(name)

    def _same_stem(self, time: str, status: Coding) -> bool:
        """As in rec and rec.s, ostime and osstat, or intxrel and rel."""
        time_name, status_name = self._described(time, status)
        stem = names.stem(time_name)
        column = self._table.columns[time]
        is_origin = column.kind == "date" and not column.missing and re.search(names.ORIGIN, stem)
        if stem != names.stem(status_name) or is_origin:
            return False
        return sum([self._is_time(time), names.is_status(status_name), bool(stem)]) >= 2

    def _same_endpoint(self, time: str, status: Coding) -> bool:
        """As in "Survival months" and "Vital status"."""
        of_time, of_status = map(names.endpoint, self._described(time, status))
        return self._is_time(time) and of_time is not None and of_time == of_status

    def _abbreviated(self, time: str, status: Coding) -> bool:
        """As in rtime and recur, edrel and rel, or time2 followed by infect2."""
        short, full = map(names.stem, self._described(time, status))
        if short.isdigit() and self._is_time(time):
            is_next = self._position(status.column) == self._position(time) + 1
            return is_next and full.endswith(short)
        if not (short and full and names.endpoint(status.column)):
            return False
        return (self._is_time(time) and full.startswith(short)) or short.endswith(full)

    def _ends_follow_up(self, time: str, status: Coding) -> bool:
        """A general time, such as that of last contact, goes with the vital or general status."""
        time_name, status_name = self._described(time, status)
        is_general = names.is_last_contact(time_name) or names.stem(time_name) in _GENERAL_STEMS
        is_final = names.endpoint(status_name) == "death" or (
            names.is_status(status_name) and not names.stem(status_name)
        )
        is_timed = self._is_time(time) or re.search(r"seen|contact|fu|follow", words_of(time))
        return is_general and is_final and bool(is_timed)

    def _censored_with_another(self, time: str, status: Coding) -> bool:
        """The time equals another event's where the status is 0, and is earlier where it is 1."""
        own, seen = self._table.times(time), status.happened(self._table)
        censored = status.is_known(self._table) & ~seen
        if min(seen.sum(), censored.sum()) < _FEWEST_TO_JUDGE:
            return False
        ends = (self._table.times(other) for other, _ in self.pairs)
        return any(
            (own == end)[censored].mean() > 0.98 and (own < end)[seen].mean() > 0.8 for end in ends
        )

    def _last_resort(self) -> None:
        """Pair the likeliest status with the likeliest time."""
        table = self._table
        times = [time for time in self._times if self._is_time(time)]
        times = [time for time in times if table.columns[time].kind == "number"]
        statuses = [own for own in self._statuses if status_merit(table, own.column) >= 2]
        dates = [time for time in self._times if table.columns[time].kind == "date"]
        if not times and statuses and len(dates) > 1:
            times = [max(dates, key=lambda time: np.nanmean(table.times(time)))]
        anonymous = [time for time in self._times if names.is_uninformative(table.described(time))]
        if not times and anonymous:
            # Follow-up varies more than an age does, and is the longest of the times.
            skewed = [time for time in anonymous if _variation(table, time) > 0.35]
            times = sorted(skewed, key=lambda time: -np.nanmean(table.times(time)))
        if times and not statuses:
            statuses = self._unnamed_statuses(times[0])
        if times and statuses:
            just_before = self._position(statuses[0].column) - 1
            beside = [time for time in times if self._position(time) == just_before]
            self._take((beside or times)[0], statuses[0])
            self.guessed = list(self.pairs)

    def _unnamed_statuses(self, time: str) -> list[Coding]:
        """Flags beside the time, or else unnamed flags with the earliest events first."""
        table, order = self._table, list(self._table.columns)
        values = table.times(time)

        def lateness(status: Coding) -> float:
            return float(np.nanmean(values[status.happened(table) & np.isfinite(values)]))

        flags = [own for own in self._statuses if not own.doubt and own.censored]
        flags = [own for own in flags if (own.happened(table) & np.isfinite(values)).any()]
        beside = [own for own in flags if abs(order.index(own.column) - order.index(time)) == 1]
        following = [own for own in beside if order.index(own.column) > order.index(time)]
        anonymous = [own for own in flags if names.is_uninformative(own.column)]
        return following or beside or sorted(anonymous, key=lateness)


def time_candidates(table: DraftTable) -> list[str]:
    """The columns that could hold times: durations before dates, and fuller columns first."""

    def could_be_time(name: str) -> bool:
        column, words = table.columns[name], words_of(name)
        if re.fullmatch(names.ID_LIKE, words) or re.search(names.BIRTH, words):
            return False
        if column.kind != "number":
            return column.kind == "date"
        values = table.cells(name).numbers
        is_year = bool((np.isnan(values) | (values >= 1900) & (values <= 2100)).all())
        if table.rows >= 30 and (is_year or column.distinct <= 2):
            return False
        is_row_number = table.rows > 5 and (np.diff(values) == 1).all()
        return bool((values < 0).mean() < 0.1) and (names.is_time(name) or not is_row_number)

    candidates = [table.columns[name] for name in table.columns if could_be_time(name)]
    candidates.sort(key=lambda own: (own.kind == "date", own.missing > table.rows / 5))
    return [column.name for column in candidates]


def _variation(table: DraftTable, name: str) -> float:
    """The coefficient of variation, of a column with enough distinct values to be a time."""
    values = table.times(name)
    if table.columns[name].distinct < min(10, table.rows / 2) or not np.nanmean(values) > 0:
        return 0.0
    return float(np.nanstd(values) / np.nanmean(values))
