"""The sections that say where the histories are: the table's layout, states and transitions."""

from dataclasses import replace
from functools import partial
from itertools import count

from curelib.base.errors import InputError
from service.workspace.forms import token
from service.workspace.model_form import document
from service.workspace.model_form.codes import StateCodeBook, StatusCodeBook, declare_state_codes
from service.workspace.model_form.columns import DatasetColumns, level_words
from service.workspace.model_form.controls import (
    EditStage,
    FormControl,
    FormGroup,
    FormItems,
    menu_at,
    text_at,
)
from service.workspace.model_form.document import Content, KeyPath, get, put, transitions_of

_LAYOUTS = {
    "wide": "A row for each patient, with columns for each event",
    "competing": "A row for each patient, with one time and its cause",
    "stays": "A row for each stay in a state",
    "long": "A row for each stay and way out (mstate's long format)",
    "panel": "A row for each visit, with the state found",
}
_UNITS = {"": "Not said"} | {unit: unit.title() for unit in ("days", "weeks", "months", "years")}
_STAY = {
    "from": ("State column", "The state that the patient is in."),
    "to": ("Next state column", "The state that follows."),
    "entry": ("Start column", "When the stay began."),
    "exit": ("End column", "When it ended."),
}
_COLUMNS = {
    "wide": {"follow_up": ("Last contact column", "Without one, the latest time ends follow-up.")},
    "stays": _STAY,
    "long": _STAY | {"status": ("Status column", "Whether this way out was taken.")},
    "competing": {
        "time": ("Time column", "The time of the first event, or of last contact."),
        "cause": ("Cause column", "Which event it was."),
        "missing_time_before": ("An untimed event came before", "For events without a time."),
        "missing_time_after": ("An untimed event came after", "Without it, time 0."),
    },
    "panel": {
        "time": ("Time column", "The time of the visit."),
        "state": ("State column", "The state that was found."),
    },
}
_OPTIONAL = ("follow_up", "missing_time_before", "missing_time_after")
_STATUS_HINT = "As usual, 1 or yes is the event and 0 or no is not. For other codes, set them all."


def layout_section(content: Content, columns: DatasetColumns) -> FormGroup:
    return FormGroup("layout", "The table", list(_layout_items(content, columns)))


def _layout_items(content: Content, columns: DatasetColumns) -> FormItems:
    layout = content["data"]["format"]
    yield replace(
        menu_at(content, ("data", "format"), "Layout", _LAYOUTS, "What one row holds."),
        is_long=True,
        stage=EditStage.STRUCTURE,
    )
    yield columns.menu(content, ("data", "id"), "Patient column", "It tells patients apart.")
    yield menu_at(
        content, ("data", "unit"), "Unit of time", _UNITS, "It names the axes, and changes no time."
    )
    yield columns.menu(
        content,
        ("data", "origin"),
        "Date of time 0",
        "Choose it if the time columns hold dates.",
        "None: times are durations",
    )
    for key, (label, hint) in _COLUMNS[layout].items():
        usual = f"The column {key}" if columns.get(key) else "Not chosen"
        empty = "None" if key in _OPTIONAL else usual
        yield columns.menu(content, ("data", key), label, hint, empty)
    if layout == "long":
        book = StatusCodeBook(columns, get(content, ("data", "status"), "status"), ("data",))
        yield book.group(content, "status", "Status codes", _STATUS_HINT)


def states_section(content: Content, columns: DatasetColumns) -> FormGroup:
    hint = "Everyone starts in the first. A new name is used wherever the model names the state."
    return FormGroup("states", "States", list(_state_items(content, columns)), hint)


def _state_items(content: Content, columns: DatasetColumns) -> FormItems:
    layout = content["data"]["format"]
    for number, state in enumerate(content["states"], start=1):
        items = list(_one_state(content, columns, number, state))
        yield FormGroup(f"state-{number}", f"State {number}", items, style="card")
    if len(content["states"]) < document.MOST_STATES:
        add = partial(_add_state, columns)
        yield FormControl("button", "add-state", "Add a state", add, stage=EditStage.STRUCTURE)
    if layout != "wide" and any(map(columns.get, (book := StateCodeBook(columns, content)).names)):
        yield book.group(content, "code", "Codes", "What each value in the table stands for.")
    if layout == "panel":
        yield _exact_states(content)


def _one_state(content: Content, columns: DatasetColumns, number: int, state: str) -> FormItems:
    rename = partial(_rename, columns, state)
    path = ("states", number - 1)
    yield FormControl(
        "text", f"state-{number}.name", "Name", rename, state, path=path, stage=EditStage.RENAMING
    )
    label = text_at(content, ("labels", state), "Shown as", "In reports.", placeholder="Its name")
    yield replace(label, name=f"state-{number}.label")
    is_entered = number > 1 or any(one["to"] == state for one in transitions_of(content))
    if content["data"]["format"] == "wide" and is_entered:
        yield from _event_columns(content, columns, f"state-{number}", ("data", "events", state))
    if number > 1 and len(content["states"]) > 2:
        remove = partial(_remove, columns, state)
        yield FormControl(
            "button", f"remove.{token(state)}", f"Remove {state}", remove, stage=EditStage.REMOVAL
        )


def _event_columns(
    content: Content, columns: DatasetColumns, name: str, event: KeyPath
) -> FormItems:
    """Controls are named by the state's position, so that renaming it leaves the focus in place."""

    def choose_status(edited: Content, column: str) -> None:
        put(edited, (*event, "status"), column or None)
        put(edited, (*event, "status_codes"), None)  # they were another column's

    hint = "The time of entry, or of last contact."
    time = columns.menu(content, (*event, "time"), "Time column", hint, "Not chosen")
    yield replace(time, name=f"{name}.time")
    hint, empty = "Whether the state was entered.", "None: an empty time means no event"
    status = columns.menu(content, (*event, "status"), "Status column", hint, empty)
    yield replace(status, name=f"{name}.status", write=choose_status, stage=EditStage.STRUCTURE)
    events = get(content, ("data", "events"), {}).values()
    for marker in dict.fromkeys(key for own in events for key in get(own, ("where",), {})):
        levels = {level.value: level_words(level) for level in columns.levels(marker)}
        path, label = (*event, "where", marker), f"Its rows have {marker}"
        where = menu_at(content, path, label, {"": "Any"} | levels)
        yield replace(
            where if levels else text_at(content, path, label), name=f"{name}.{token('in', marker)}"
        )
    if status.shown:
        book = StatusCodeBook(columns, get(content, (*event, "status")), event)
        yield book.group(content, f"{name}.code", "Status codes", _STATUS_HINT)


def _add_state(columns: DatasetColumns, content: Content) -> None:
    states = content["states"]
    if len(states) < document.MOST_STATES:
        declare_state_codes(content, columns)
        names = (f"State {number}" for number in count(len(states) + 1))
        states.append(next(name for name in names if name not in states))
        document.set_transition(content, states[0], states[-1], True)


def _remove(columns: DatasetColumns, state: str, content: Content) -> None:
    declare_state_codes(content, columns)
    document.rename_state(content, state, None)
    if not columns.get(state):
        put(content, ("labels", state), None)


def _rename(columns: DatasetColumns, old: str, content: Content, new: str) -> None:
    if old not in content["states"]:
        return
    if not new or "->" in new:
        raise InputError(f"A state needs a name, without '->' in it. {old!r} keeps its own.")
    if new in content["states"]:
        raise InputError(f"Another state is called {new!r}. {old!r} keeps its name.")
    declare_state_codes(content, columns)
    document.rename_state(content, old, new)
    if label := get(content, ("labels", old)):
        put(content, ("labels", new), label)
        if not columns.get(old):  # a column of that name shares the label
            put(content, ("labels", old), None)


def _exact_states(content: Content) -> FormControl:
    path, left = ("data", "exact_states"), {one["from"] for one in transitions_of(content)}
    exact = get(content, path, [state for state in content["states"] if state not in left])

    def write(edited: Content, state: str, is_exact: bool) -> None:
        put(edited, path, get(edited, path, exact))
        document.set_member(edited, path, state, is_exact)

    return FormControl(
        "ticks",
        "exact-states",
        "Entered at a known time",
        write,
        ticked=frozenset(exact),
        choices={state: state for state in content["states"]},
        hint="Death has a date. Other states are only found at a visit.",
        path=path,
    )


def transitions_section(content: Content) -> FormGroup:
    states, transitions = content["states"], transitions_of(content)

    def write(source: str, edited: Content, target: str, is_possible: bool) -> None:
        document.set_transition(edited, source, target, is_possible)

    items = [
        FormControl(
            "ticks",
            f"from-{number}",
            f"From {source} to",
            partial(write, source),
            ticked=frozenset(one["to"] for one in transitions if one["from"] == source),
            choices={state: state for state in states if state != source},
            stage=EditStage.STRUCTURE,
        )
        for number, source in enumerate(states, start=1)
    ]
    hint = "Tick each move that can happen. A state with no tick, such as death, is absorbing."
    return FormGroup("transitions", "Transitions", items, hint)
