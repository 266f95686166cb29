"""The `data` section of a model: where in a table the histories are, and how to treat flaws."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from curelib.base.errors import InputError, Problem
from curelib.base.listing import listing
from curelib.spec.base import Document, suggestion
from curelib.spec.codes import spell
from curelib.spec.graph import Graph
from curelib.spec.reading import Code, Codes, Column, OneOrMoreCodes, ReadSettings

Format = Literal["wide", "stays", "long", "competing", "panel"]
Unit = Literal["days", "weeks", "months", "years"]
CalendarYear = Annotated[float, Field(ge=1750, le=2200)]

FORMAT_KEYS: dict[Format, set[str]] = {
    "wide": {"events", "follow_up", "status_codes"},
    "stays": {"from", "to", "entry", "exit", "codes", "censored"},
    "long": {"from", "to", "entry", "exit", "status", "codes", "status_codes"},
    "competing": {
        *("time", "cause", "causes", "censored"),
        *("missing_time_before", "missing_time_after"),
    },
    "panel": {"time", "state", "codes", "exact_states"},
}


class StatusCodes(Document):
    """How a status column says that an event happened, and that it did not."""

    event: OneOrMoreCodes
    censored: OneOrMoreCodes

    @model_validator(mode="after")
    def _is_unambiguous(self) -> Self:
        if shared := _shared_codes([self.event, self.censored]):
            raise ValueError(f"{listing(shared)} cannot mean both an event and censoring.")
        return self


class EventColumns(Document):
    """Where wide data record entry into one state."""

    time: Column
    status: Column | None = Field(None, description="Without it, an empty time means not seen.")
    status_codes: StatusCodes | None = None
    where: dict[Column, Code] | None = Field(
        None,
        min_length=1,
        max_length=10,
        description="In a table with a row for each endpoint: the values that mark this one's row.",
    )


class DataSpec(ReadSettings):
    """Where a table holds the histories. A column key that is left out defaults to its own name."""

    format: Format
    id: Column | None = None
    weights: Column | None = Field(None, description="Case weights. Errors are then robust.")
    cluster: Column | None = Field(
        None, description="The group, such as a centre, by which errors are robust."
    )

    events: dict[str, EventColumns] | None = None
    follow_up: Column | None = Field(None, description="The time of last contact.")
    source: Column | None = Field(None, alias="from")
    target: Column | None = Field(None, alias="to")
    entry: Column | None = None
    exit: Column | None = None
    status: Column | None = None
    time: Column | None = None
    state: Column | None = None
    cause: Column | None = None
    missing_time_before: Column | None = None
    missing_time_after: Column | None = None

    codes: dict[str, OneOrMoreCodes] | None = Field(None, description="State -> its code.")
    causes: dict[str, OneOrMoreCodes] | None = Field(None, description="State -> its cause code.")
    censored: OneOrMoreCodes | None = Field(None, description="The code for no event.")
    status_codes: StatusCodes | None = None
    exact_states: tuple[str, ...] | None = Field(
        None, description="States of panel data entered at a known time; by default the absorbing."
    )

    origin: Column | None = Field(None, description="The date of time 0; times are then dates.")
    unit: Unit | None = Field(None, description="The unit of time. With `origin`, days by default.")
    period: tuple[CalendarYear, CalendarYear] | None = Field(
        None, description="Only follow-up from the first of these years until the second counts."
    )

    reference: dict[Column, Code] = Field({}, description="Factor -> its reference level.")
    levels: dict[Column, Codes] = Field({}, description="Factor -> its levels, in order.")
    missing_outcomes: Literal["error", "drop"] = Field(
        "error", description="What to do with a subject whose status or time is unknown."
    )
    missing_covariates: Literal["drop", "error", "impute"] = "drop"
    unequal_follow_up: Literal["assume_none", "censor", "impute"] = "assume_none"
    same_time: Literal["shift", "skip", "error"] = "shift"
    same_time_shift: float | None = Field(None, gt=0)
    spread_ties: bool = Field(
        False, description="Move tied times back at random, within the unit they were rounded to."
    )

    @property
    def has_sampling_design(self) -> bool:
        """Whether subjects are weighted or clustered, so that errors must be robust."""
        return bool(self.weights or self.cluster)

    def exactly_timed(self, graph: Graph) -> frozenset[int]:
        """The states of panel data whose time is the moment of entry, not of an examination."""
        if self.exact_states is None:
            return frozenset(filter(graph.is_absorbing, range(len(graph.states))))
        return frozenset(graph.states.index(state) for state in self.exact_states)

    def outcome_columns(self) -> list[str]:
        """The columns that say when follow-up ended, and how.

        A stay's start and its state are known while the subject is at risk, so they are not listed.
        """
        events = (self.events or {}).values()
        by_format: dict[Format, list[str | None]] = {
            "wide": [name for event in events for name in (event.time, event.status)],
            "stays": [self.target or "to", self.exit or "exit"],
            "long": [self.exit or "Tstop", self.exit or "exit", self.status or "status"],
            "competing": [self.time or "time", self.cause or "cause"],
            "panel": [self.state or "state"],
        }
        bounds = [self.follow_up, self.missing_time_before, self.missing_time_after]
        return list(dict.fromkeys(filter(None, [*by_format[self.format], *bounds])))

    def check_against(self, graph: Graph) -> None:
        """Raise `InputError` unless these settings can give histories on the graph."""
        findings = [
            *_key_findings(self),
            *_state_findings(self, graph),
            *_format_findings(self, graph),
        ]
        if findings:
            raise InputError(
                Problem(f"data.{key}: {text}", field=f"data.{key}") for key, text in findings
            )


def as_codes(codes: OneOrMoreCodes) -> Codes:
    return codes if isinstance(codes, tuple) else (codes,)


def _shared_codes(groups: Iterable[OneOrMoreCodes]) -> list[str]:
    uses = Counter(code for group in groups for code in set(map(spell, as_codes(group))))
    return [code for code, count in uses.items() if count > 1]


def _key_findings(spec: DataSpec) -> Iterator[tuple[str, str]]:
    own = FORMAT_KEYS[spec.format]
    foreign = set().union(*FORMAT_KEYS.values()) - own
    for key in spec.model_dump(exclude_none=True):
        if key in foreign:
            yield key, f"the {spec.format} format does not use it; it has {', '.join(sorted(own))}."
    censored = [] if spec.censored is None else [spec.censored]
    for key, codes in (("codes", spec.codes), ("causes", spec.causes)):
        if codes and (shared := _shared_codes([*codes.values(), *censored])):
            yield key, f"{listing(shared)} has two meanings; give each state its own code."
    for name, levels in spec.levels.items():
        if repeated := _shared_codes(levels):
            yield f"levels.{name}", f"{listing(repeated)} is listed twice; list it once."
    endpoints = [event.where for event in (spec.events or {}).values()]
    if any(endpoints) and not (all(endpoints) and spec.id):
        yield "events", "`where` needs `data.id`, and must be given for every event or for none."
    if spec.same_time_shift and spec.same_time == "error":
        yield "same_time_shift", 'nothing is shifted under "same_time": "error"; remove one.'
    if spec.spread_ties and (spec.format == "panel" or spec.unequal_follow_up == "impute"):
        yield "spread_ties", "it needs every event's time, not visits or imputed times; remove it."


def _state_findings(spec: DataSpec, graph: Graph) -> Iterator[tuple[str, str]]:
    for key in ("events", "codes", "causes", "exact_states"):
        for name in getattr(spec, key) or ():
            if name not in graph.states:
                hint = suggestion(name, graph.states)
                yield key, f"{name!r} is not one of the model's states.{hint}"


def _format_findings(spec: DataSpec, graph: Graph) -> Iterator[tuple[str, str]]:
    entered = [
        graph.states[state]
        for state in sorted({transition.target for transition in graph.transitions})
    ]
    if spec.format == "wide":
        for name in entered:
            if name not in (spec.events or {}):
                yield "events", f'add the columns of {name!r}: {{"time": ..., "status": ...}}.'
    for key in ("events", "causes"):
        for name in getattr(spec, key) or ():
            if name in graph.states and name not in entered:
                yield key, f"no transition leads to {name!r}; add one, or remove it here."
    if spec.format == "competing":
        for transition in graph.transitions:
            if transition.source != 0:
                yield (
                    "format",
                    f"competing data end at the first event and cannot show {transition.name}.",
                )
