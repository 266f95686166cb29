"""What each value of a status, state or cause column means."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from curelib.data.coded import USUAL_CENSORED
from curelib.data.profile import Level
from curelib.spec.codes import loosely, spell
from service.workspace.forms import token
from service.workspace.model_form.columns import DatasetColumns, is_written_as, level_words
from service.workspace.model_form.controls import (
    FormControl,
    FormGroup,
    as_code,
    as_text,
    code_list,
    menu,
)
from service.workspace.model_form.document import Content, KeyPath, get, put

CodesByMeaning = dict[str, list[Any]]
# No state's name can hold an arrow.
CENSORED, UNKNOWN = "->censored", "->unknown"


def as_list(codes: Any) -> list[Any]:
    return [] if codes is None else list(codes) if isinstance(codes, list) else [codes]


def takes_missing_codes(content: Content) -> bool:
    """A list for the whole file came with the upload, and cannot be mixed with lists by column."""
    codes = get(content, ("data", "missing_values"))
    return not codes or isinstance(codes, dict)


class CodeBook(ABC):
    """The codes of some columns, by meaning. It is shown as a menu for each value in them."""

    path: KeyPath

    def __init__(self, columns: DatasetColumns, names: Sequence[str]) -> None:
        self.names, self.levels = names, columns.levels(*names)
        self.empty_cells = sum(column.missing for column in filter(None, map(columns.get, names)))

    @abstractmethod
    def meanings(self, content: Content) -> Mapping[str, str]:
        """The choices for a value, in words. "" is the choice to say nothing of it."""

    @abstractmethod
    def read(self, content: Content) -> CodesByMeaning: ...

    @abstractmethod
    def write(self, content: Content, codes: CodesByMeaning) -> None: ...

    def group(self, content: Content, name: str, title: str, hint: str) -> FormGroup:
        make = self._menus if self.levels else self._lists
        return FormGroup(name, title, list(make(content, name)), hint, "codes")

    def _menus(self, content: Content, name: str) -> Iterator[FormControl]:
        codes = {UNKNOWN: self._missing_codes(content, self.names[0])} | self.read(content)
        empty = [Level(value="", count=self.empty_cells)] if self.empty_cells else []
        for level in (*self.levels, *empty):
            choices = dict(self.meanings(content))
            if level.value and takes_missing_codes(content):
                choices[UNKNOWN] = "Unknown"
            found = (own for own in codes if any(is_written_as(level, one) for one in codes[own]))
            label = f"{level_words(level) or 'An empty cell'} means"
            write = partial(self._assign, level)
            yield menu(
                f"{name}.{token(level.value)}",
                label,
                next(found, ""),
                choices,
                write,
                path=self.path,
            )

    def _lists(self, content: Content, name: str) -> Iterator[FormControl]:
        """A column of many values has no menus. Its codes are typed, with commas between."""
        codes = self.read(content)
        for meaning, words in self.meanings(content).items():
            if meaning:
                write, shown = partial(self._list, meaning), as_text(codes.get(meaning))
                label = f"Codes for: {words}"
                yield FormControl(
                    "text", f"{name}.{token(meaning)}", label, write, shown, path=self.path
                )

    def _list(self, meaning: str, content: Content, text: str) -> None:
        self.write(content, self.read(content) | {meaning: code_list(text)})

    def _assign(self, level: Level, content: Content, meaning: str) -> None:
        def without(codes: list[Any]) -> list[Any]:
            return [code for code in codes if not is_written_as(level, code)]

        before = self.read(content)
        after = {own: without(codes) for own, codes in before.items()}
        if meaning not in ("", UNKNOWN):
            after.setdefault(meaning, []).append(level.label or as_code(level.value))
        if after != before:
            self.write(content, after)
        for name in self.names if takes_missing_codes(content) else ():
            missing = without(self._missing_codes(content, name))
            missing += [as_code(level.value)] * (meaning == UNKNOWN)
            put(content, ("data", "missing_values", name), missing or None)

    @staticmethod
    def _missing_codes(content: Content, name: str) -> list[Any]:
        return as_list(get(content, ("data", "missing_values", name)))


class StatusCodeBook(CodeBook):
    """Whether an event happened. An event without its own codes has those of the whole file."""

    def __init__(self, columns: DatasetColumns, name: str, owner: KeyPath) -> None:
        super().__init__(columns, [name])
        self.path = (*owner, "status_codes")

    def meanings(self, content: Content) -> Mapping[str, str]:
        unset = "Not said" if self.read(content) else "As usual"
        return {"": unset, "event": "The event happened", "censored": "No event (censored)"}

    def read(self, content: Content) -> CodesByMeaning:
        codes = get(content, self.path) or get(content, ("data", "status_codes"), {})
        return {meaning: as_list(own) for meaning, own in codes.items()}

    def write(self, content: Content, codes: CodesByMeaning) -> None:
        both: CodesByMeaning = {"event": [], "censored": []} | codes
        put(content, self.path, both if any(both.values()) else None)


class StateCodeBook(CodeBook):
    """Which state or cause a value stands for, in every layout but the wide one."""

    def __init__(self, columns: DatasetColumns, content: Content) -> None:
        data = content["data"]
        self.layout = data["format"]
        keys = {"competing": ["cause"], "panel": ["state"]}.get(self.layout, ["to", "from"])
        super().__init__(columns, [as_text(data.get(key)) or key for key in keys])
        self.path = ("data", "causes" if self.layout == "competing" else "codes")
        self.has_censoring = self.layout in ("stays", "competing")
        occupied = columns.levels(self.names[-1])
        self.counts_from_zero = any(loosely(level.value) == "0" for level in occupied)

    def meanings(self, content: Content) -> Mapping[str, str]:
        states = content["states"][self.layout == "competing" :]
        censored = {CENSORED: "No event (censored)"} if self.has_censoring else {}
        return {"": "Not said"} | {state: state for state in states} | censored

    def read(self, content: Content) -> CodesByMeaning:
        """The codes in force, including the names and positions that need no declaring."""
        states, declared = content["states"], get(content, self.path, {})
        values = {loosely(own) for level in self.levels for own in (level.value, level.label)}
        by_position = not (
            declared
            or self.layout == "competing"
            or self.counts_from_zero
            or any(loosely(state).isdigit() for state in states)
        )
        codes = {}
        for position, state in enumerate(states, start=1):
            implied = [state, *[position] * by_position]
            used = [code for code in implied if loosely(code) in values]
            codes[state] = as_list(declared[state]) if state in declared else used
        if self.has_censoring:
            taken = {loosely(code) for own in codes.values() for code in own}
            usual = [code for code in USUAL_CENSORED if spell(code) in values - taken]
            codes[CENSORED] = as_list(get(content, ("data", "censored"), usual))
        return codes

    def write(self, content: Content, codes: CodesByMeaning) -> None:
        def shortest(own: list[Any]) -> Any:
            return own[0] if len(own) == 1 else own

        by_state = {state: shortest(own) for state, own in codes.items() if own}
        if self.has_censoring:
            put(content, ("data", "censored"), by_state.pop(CENSORED, None))
        put(content, self.path, by_state or None)


def declare_state_codes(content: Content, columns: DatasetColumns) -> None:
    """Write down the codes in force, so that renaming or removing a state does not alter them."""
    if content["data"]["format"] != "wide" and (book := StateCodeBook(columns, content)).levels:
        book.write(content, book.read(content))
