"""The dataset's columns, as the form offers them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from curelib.data.profile import ColumnProfile, Level
from curelib.data.sheet import bare_name
from curelib.report.wording import one_line
from curelib.spec.codes import find, loosely, spell
from service.workspace.model_form.controls import FormControl, as_text, menu_at
from service.workspace.model_form.document import Content, KeyPath, get

_LISTED_LEVELS = 4


class DatasetColumns:
    def __init__(self, profile: Sequence[ColumnProfile]) -> None:
        self.all = [column for column in profile if column.name and column.kind != "empty"]
        self._by_name = {bare_name(column.name): column for column in self.all}
        self._by_name |= {column.name: column for column in self.all}
        # A name such as V7 says nothing, so each choice also says what the column holds.
        self.choices = {
            column.name: f"{one_line(column.name)} ({contents(column)})" for column in self.all
        }

    def get(self, name: Any) -> ColumnProfile | None:
        """The column that a model means by a name, which matches in any case."""
        name = as_text(name)
        return self._by_name.get(name) or self._by_name.get(bare_name(name))

    def levels(self, *names: Any) -> list[Level]:
        """The values in these columns, with numbers in order. None are known if there are many."""
        columns = filter(None, map(self.get, names))
        found = {level.value: level for column in columns for level in column.levels}
        return sorted(found.values(), key=_natural_order)

    def menu(
        self, content: Content, path: KeyPath, label: str, hint: str = "", empty: str = "None"
    ) -> FormControl:
        control = menu_at(content, path, label, {"": empty} | self.choices, hint)
        column = self.get(get(content, path))
        return replace(control, shown=column.name) if column else control


def contents(column: ColumnProfile) -> str:
    """A few words on what a column holds."""
    values = [one_line(level.value)[:20] for level in sorted(column.levels, key=_natural_order)]
    if column.minimum is not None and not 0 < len(values) <= _LISTED_LEVELS:
        ends = (column.minimum, column.maximum)
        held = " to ".join(f"{end:.6g}" if isinstance(end, float) else str(end) for end in ends)
    elif values:
        held = ", ".join(values[:_LISTED_LEVELS] + ["…"] * (len(values) > _LISTED_LEVELS))
    else:
        held = f"{column.distinct:,} values"
    return f"{one_line(column.label)[:60]}: {held}" if column.label else held


def level_words(level: Level) -> str:
    return one_line(f"{level.value} = {level.label}" if level.label else level.value)


def is_written_as(level: Level, code: Any) -> bool:
    """Whether a code in a model means this level. It may give the value or its label."""
    return find(code, [level.value]) is not None or spell(code) == level.label


def _natural_order(level: Level) -> tuple[int, float, str]:
    try:
        return 0, float(loosely(level.value)), ""
    except ValueError:
        return 1, 0.0, level.label or level.value
