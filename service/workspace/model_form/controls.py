"""The controls and groups from which the form is built."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Literal

from werkzeug.datastructures import MultiDict

from curelib.spec.codes import spell
from service.workspace.forms import number, token
from service.workspace.model_form.document import Content, KeyPath, get, put


class EditStage(IntEnum):
    """The order in which changes are written, when several are sent at once.

    A control finds its place by the names and positions that it was drawn with, so whatever alters
    those comes last.
    """

    FORMULA = 0
    TARGETS = 1  # which formulas a covariate is in
    SETTING = 2
    STRUCTURE = 3
    REMOVAL = 4
    RENAMING = 5


@dataclass(frozen=True)
class FormControl:
    """`write` takes the document, and then the text or choice, or a choice and if it is ticked."""

    kind: Literal["text", "menu", "ticks", "button"]
    name: str
    label: str
    write: Callable[..., None]
    shown: str = ""
    ticked: frozenset[str] = frozenset()
    choices: Mapping[str, str] = field(default_factory=dict)
    hint: str = ""
    placeholder: str = ""
    is_long: bool = False  # it takes the whole width
    path: KeyPath = ()  # of what it shows in the document
    stage: EditStage = EditStage.SETTING

    @property
    def key(self) -> str:
        """The name by which a message refers to this setting."""
        return ".".join(map(str, self.path))

    def changes(self, sent: MultiDict[str, str]) -> list[tuple[Any, ...]]:
        """The arguments of each call of `write` that the sent form asks for."""
        if self.kind == "button":
            return [()] * sent.getlist("action").count(self.name)
        values = sent.getlist(self.name)
        if self.kind == "text":
            return [(text.strip(),) for text in values[:1] if text.split() != self.shown.split()]
        chosen = {choice for choice in self.choices if token(choice) in values}
        if self.kind == "menu":
            return [(choice,) for choice in chosen - {self.shown}]
        flipped = chosen ^ self.ticked
        return [(choice, choice in chosen) for choice in self.choices if choice in flipped]


@dataclass(frozen=True)
class FormGroup:
    """A section, a card or a list. A fold starts closed, so its `summary` says what is set."""

    name: str
    title: str
    items: Sequence["FormControl | FormGroup"]
    hint: str = ""
    style: Literal["section", "card", "fold", "codes", "order"] = "section"
    summary: str = ""

    def controls(self) -> Iterator[FormControl]:
        for item in self.items:
            yield from item.controls() if isinstance(item, FormGroup) else [item]


FormItems = Iterator[FormControl | FormGroup]


def menu(
    name: str, label: str, shown: str, choices: Mapping[str, str], write: Any, **more: Any
) -> FormControl:
    """A value that is not among the choices is added to them, so that it is seen and kept."""
    choices = choices if shown in choices else {**choices, shown: shown}
    return FormControl("menu", name, label, write, shown, choices=choices, **more)


def menu_at(
    content: Content,
    path: KeyPath,
    label: str,
    choices: Mapping[str, str],
    hint: str = "",
    default: str = "",
) -> FormControl:
    """A menu for one key. The choice "" removes the key."""

    def write(edited: Content, choice: str) -> None:
        put(edited, path, choice or None)

    shown = as_text(get(content, path)) or default
    return menu(token(*path), label, shown, choices, write, hint=hint, path=path)


def text_at(
    content: Content,
    path: KeyPath,
    label: str,
    hint: str = "",
    read: Callable[[str], Any] = str,
    placeholder: str = "",
) -> FormControl:
    """A text field for one key. Emptying it removes the key."""

    def write(edited: Content, text: str) -> None:
        put(edited, path, read(text) if text else None)

    shown = as_text(get(content, path))
    return FormControl(
        "text", token(*path), label, write, shown, hint=hint, placeholder=placeholder, path=path
    )


def as_text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(as_text, value))
    return "" if value is None else value if isinstance(value, str) else spell(value)


def finite(text: str) -> float | str:
    """A number, or else the text, which the model's own check then refuses by name."""
    value = number(text)
    return value if isinstance(value, str) or abs(value) < math.inf else text


def time_list(text: str) -> list[float | str]:
    return [finite(word) for word in re.findall(r"[^\s,;]+", text)]


def as_code(text: str) -> float | str:
    """A code as a number, unless that would change its spelling, as it would for 007."""
    value = finite(text)
    return value if spell(value) == text else text


def code_list(text: str) -> list[float | str]:
    return [as_code(code.strip()) for code in re.split("[,;]", text) if code.strip()]
