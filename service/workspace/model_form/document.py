"""A model document while it is being edited, when it may be incomplete."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import Any

from curelib.base.errors import InputError
from curelib.spec.data import FORMAT_KEYS
from curelib.spec.graph import reached_from

Content = dict[str, Any]
KeyPath = tuple[str | int, ...]
MOST_STATES = 20  # there is a tick box for every pair
NOT_FOR_THE_FORM = "The form cannot show this document until its problems are mended."

_TIED = ("shared_coefficients", "proportional_baselines")
_BY_STATE = (("data", "events"), ("data", "codes"), ("data", "causes"))
_STATE_LISTS = (("states",), ("data", "exact_states"), ("cure", "non_cure_states"))
_NAMES = [str]
_CODES = {"event": object, "censored": object}
_HAZARD = {"formula": str, "baseline": str, "strata": str, "time_varying": {}}
# The types on which the controls rely. "*" stands for any key.
_SHAPE = _HAZARD | {
    "states": _NAMES,
    "transitions": [_HAZARD | {"from": str, "to": str}],
    "data": {
        "format": str,
        "events": {"*": {"status_codes": _CODES, "where": {}}},
        "status_codes": _CODES,
        "exact_states": _NAMES,
        "levels": {"*": [object]},
        **{key: {} for key in ("codes", "causes", "reference")},
    },
    "cure": {"non_cure_states": _NAMES, "formula": str},
    "population": {"transitions": _NAMES, "by": _NAMES, "codes": {"*": {}}},
    "labels": {"*": str},
    **{key: [{"transitions": _NAMES}] for key in _TIED},
}


def get(content: Any, path: KeyPath, default: Any = None) -> Any:
    for step in path:
        try:
            content = content[step]
        except (LookupError, TypeError):
            return default
    return default if content is None else content


def put(content: Content, path: KeyPath, value: Any) -> None:
    """Set a key, making the objects above it. None removes it, and any object left empty."""
    *above, key = path
    if value is None:
        if isinstance(parent := get(content, tuple(above)), dict) and key in parent:
            del parent[key]
            if above and not parent:
                put(content, tuple(above), None)
        return
    if not isinstance(get(content, tuple(above)), dict):
        put(content, tuple(above), {})
    get(content, tuple(above))[key] = value


def require_form_shape(content: Content) -> None:
    """Raise `InputError` unless the form can show the document. It need not be a valid model."""
    states = content.get("states")
    if not (
        _has_shape(content, _SHAPE)
        and states
        and len(set(states)) == len(states)
        and get(content, ("data", "format")) in FORMAT_KEYS
        and all({one.get("from"), one.get("to")} <= {*states} for one in transitions_of(content))
    ):
        raise InputError(NOT_FOR_THE_FORM)
    if len(states) > MOST_STATES:
        raise InputError(f"The form has room for {MOST_STATES} states. Edit this model as JSON.")


def _has_shape(value: Any, shape: Any) -> bool:
    if isinstance(shape, list):
        return isinstance(value, list) and all(_has_shape(item, shape[0]) for item in value)
    if isinstance(shape, dict):
        return isinstance(value, dict) and all(
            own is None or _has_shape(own, shape.get(key, shape.get("*", object)))
            for key, own in value.items()
        )
    return isinstance(value, shape)


def transitions_of(content: Content) -> list[Content]:
    return list(content.get("transitions") or [])


def name_of(transition: Content) -> str:
    return f"{transition['from']}->{transition['to']}"


def has_cure(content: Content) -> bool:
    return bool(get(content, ("cure", "non_cure_states")))


def open_to_the_cured(content: Content) -> list[Content]:
    """The transitions that a cured subject can take."""
    number = {state: index for index, state in enumerate(content["states"])}
    closed = get(content, ("cure", "non_cure_states"), [])
    ways = [one for one in transitions_of(content) if closed and one["to"] not in closed]
    reached = reached_from(0, [(number[one["from"]], number[one["to"]]) for one in ways]) | {0}
    return [one for one in ways if number[one["from"]] in reached]


def set_member(content: Content, path: KeyPath, name: str, is_member: bool) -> None:
    others = [each for each in get(content, path, []) if each != name]
    put(content, path, others + [name] * is_member)


def set_transition(content: Content, source: str, target: str, is_possible: bool) -> None:
    """A new transition takes its place in the order of the states."""
    states, transitions = content["states"], transitions_of(content)
    if not is_possible:
        _rewrite_transitions(content, lambda *ends: None if ends == (source, target) else ends)
        return
    place = states.index(source), states.index(target)
    earlier = sum(
        (states.index(one["from"]), states.index(one["to"])) < place for one in transitions
    )
    transitions.insert(earlier, {"from": source, "to": target})
    content["transitions"] = transitions


def rename_state(content: Content, old: str, new: str | None) -> None:
    """Rename a state wherever the document names it. None removes it, with its transitions."""

    def renamed(*ends: str) -> tuple[str, ...] | None:
        if new is None:
            return None if old in ends else ends
        return tuple(new if state == old else state for state in ends)

    _rewrite_transitions(content, renamed)
    for path in _STATE_LISTS:
        if names := get(content, path):
            put(content, path, [own for name in names for own in renamed(name) or ()])
    for path in _BY_STATE:
        if old in (entries := get(content, path, {})):
            kept = {own: one for name, one in entries.items() for own in renamed(name) or ()}
            put(content, path, kept or None)


def _rewrite_transitions(content: Content, rewrite: Callable[..., tuple[str, ...] | None]) -> None:
    """Give each transition new ends, or remove it, also where other keys name it."""
    kept = [(one, rewrite(one["from"], one["to"])) for one in transitions_of(content)]
    content["transitions"] = [one | {"from": ends[0], "to": ends[1]} for one, ends in kept if ends]
    groups = [group for key in _TIED for group in content.get(key) or ()]
    for owner in (*groups, content.get("population") or {}):
        if names := owner.get("transitions"):
            rewritten = (rewrite(*name.split("->")) for name in names)
            owner["transitions"] = ["->".join(ends) for ends in rewritten if ends]
    for key in (key for key in _TIED if content.get(key)):
        tied = [group for group in content[key] if len(group.get("transitions") or ()) > 1]
        put(content, (key,), tied or None)


def finished(content: Content) -> Content:
    """The model that the form stands for, without the settings that are switched off.

    The form keeps those, so that trying another layout or baseline and going back loses nothing.
    A valid model has none, and comes back unchanged.
    """
    model = deepcopy(content)
    for path in list(_switched_off(model)):
        if get(model, path) is not None:
            put(model, path, None)
    return model


def _switched_off(model: Content) -> Iterator[KeyPath]:
    foreign = set().union(*FORMAT_KEYS.values()) - FORMAT_KEYS[model["data"]["format"]]
    yield from (("data", key) for key in foreign)
    if not has_cure(model):
        yield ("cure",)
    if not get(model, ("population", "transitions")):
        yield ("population",)
    baselines, cured = [], open_to_the_cured(model)
    in_population = get(model, ("population", "transitions"), [])
    for number, transition in enumerate(transitions_of(model)):
        baselines.append(transition.get("baseline") or model.get("baseline"))
        if baselines[-1] != "piecewise":
            yield "transitions", number, "cuts"
        harmless = ["none", *["population"] * (name_of(transition) in in_population)]
        if transition not in cured and transition.get("cure_effect") not in harmless:
            yield "transitions", number, "cure_effect"
    if "piecewise" not in baselines:
        yield ("cuts",)
