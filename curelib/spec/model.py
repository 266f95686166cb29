"""The model document: states, transitions, hazards and cure."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, StrictBool, model_validator

from curelib.base.errors import InputError, Problem
from curelib.spec.base import Document, suggestion
from curelib.spec.data import DataSpec
from curelib.spec.formula import Formula
from curelib.spec.graph import Graph
from curelib.spec.hazard_findings import hazard_findings
from curelib.spec.population import PopulationSpec, population_findings
from curelib.spec.strata import usable_column

Family = Literal[
    "cox",
    "exponential",
    "weibull",
    "gompertz",
    "loglogistic",
    "lognormal",
    "gengamma",
    "rp1",
    "rp2",
    "rp3",
    "rp4",
    "rp5",
    "piecewise",
    "aic",
]
Clock = Literal["forward", "reset"]
CureEffect = Literal["none", "proportional", "covariates", "separate", "population"]
MAX_STATES = 100
MAX_TRANSITIONS = 1000
MAX_LABELS = 2000
MAX_CHANGES = 20  # of one effect


def _usable_name(name: str) -> str:
    if "->" in name or name != name.strip() or not name.isprintable():
        raise ValueError("a state's name cannot hold '->', control characters or outer spaces.")
    return name


def _increasing(cuts: tuple[float, ...]) -> tuple[float, ...]:
    if any(later <= earlier for earlier, later in pairwise((0.0, *cuts))):
        raise ValueError("cuts must be positive and increasing.")
    return cuts


StateName = Annotated[str, Field(min_length=1, max_length=100), AfterValidator(_usable_name)]
Cuts = Annotated[
    tuple[float, ...], Field(min_length=1, max_length=100), AfterValidator(_increasing)
]
Label = Annotated[str, Field(min_length=1, max_length=200)]
Ridge = Annotated[float, Field(ge=0, le=1e6)]
Strata = Annotated[str, Field(max_length=200), AfterValidator(usable_column)]
Changes = Annotated[
    tuple[float, ...], Field(min_length=1, max_length=MAX_CHANGES), AfterValidator(_increasing)
]
TimeVarying = Annotated[dict[Label, Changes], Field(max_length=MAX_CHANGES)]


class TransitionSpec(Document):
    """A possible transition. A setting that is left out is taken from the model."""

    source: str = Field(alias="from")
    target: str = Field(alias="to")
    formula: Formula | None = None
    baseline: Family | None = None
    cuts: Cuts | None = None
    clock: Clock | None = None
    cure_effect: CureEffect | None = None
    ridge: Ridge | None = None
    strata: Strata | None = Field(None, description='"" for none, if the model has strata.')
    time_varying: TimeVarying | None = None

    @property
    def name(self) -> str:
        return f"{self.source}->{self.target}"


class CureSpec(Document):
    """Who can be cured, what predicts it, and how it changes the other hazards."""

    non_cure_states: tuple[str, ...] = Field(min_length=1, max_length=MAX_STATES)
    formula: Formula | None = None
    effect: CureEffect = "proportional"
    zero_tail: StrictBool | Annotated[float, Field(gt=0, strict=True)] | None = None
    defined_at: Literal["origin", "entry"] = Field(
        "origin",
        description="With delayed entry: whether cure is of all who began, or of entrants.",
    )


class SharedCoefficients(Document):
    """Cox transitions on which `terms` (all, if left out) have one common coefficient."""

    transitions: tuple[str, ...] = Field(min_length=2, max_length=MAX_TRANSITIONS)
    terms: tuple[str, ...] | None = Field(None, min_length=1)


class ProportionalBaselines(Document):
    """Cox transitions whose baselines are multiples of the first one's."""

    transitions: tuple[str, ...] = Field(min_length=2, max_length=MAX_TRANSITIONS)


class ModelSpec(Document):
    """A multistate model, with or without cure, and how to find its histories in a table."""

    states: tuple[StateName, ...] = Field(min_length=2, max_length=MAX_STATES)
    transitions: tuple[TransitionSpec, ...] = Field(min_length=1, max_length=MAX_TRANSITIONS)
    data: DataSpec
    formula: Formula | None = None
    baseline: Family = "cox"
    cuts: Cuts | None = None
    clock: Clock = "forward"
    ties: Literal["breslow", "efron"] = "breslow"
    ridge: Ridge = 0.0
    strata: Strata | None = Field(None, description="A column: a baseline for each of its levels.")
    time_varying: TimeVarying = Field(
        {}, description="For each term, the times on a transition's clock when its effect changes."
    )
    cure: CureSpec | None = None
    population: PopulationSpec | None = None
    shared_coefficients: tuple[SharedCoefficients, ...] = Field((), max_length=MAX_TRANSITIONS)
    proportional_baselines: tuple[ProportionalBaselines, ...] = Field(
        (), max_length=MAX_TRANSITIONS
    )
    labels: dict[str, Label] = Field(
        {}, max_length=MAX_LABELS, description="How columns and states are shown; display only."
    )

    def without_cure(self) -> "ModelSpec":
        """The same transitions and formulas, with no one cured."""
        transitions = [each.to_dict() | {"cure_effect": None} for each in self.transitions]
        return ModelSpec.parse(self.to_dict() | {"cure": None, "transitions": transitions})

    @property
    def graph(self) -> Graph:
        """The states and transitions by number, with every default filled in."""
        return Graph.of(self)

    @model_validator(mode="before")
    @classmethod
    def _default_panel_baseline(cls, content: Any) -> Any:
        """Panel data have no event times for a Cox baseline to jump at."""
        data = content.get("data") if isinstance(content, Mapping) else None
        if isinstance(data, Mapping) and data.get("format") == "panel":
            return {"baseline": "exponential", **content}
        return content

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        # The graph can only be built once every name is known to be good.
        findings = list(_name_findings(self)) or list(_graph_findings(self, self.graph))
        if findings:
            raise InputError(Problem(f"{field}: {text}", field=field) for field, text in findings)
        self.data.check_against(self.graph)
        return self


Finding = tuple[str, str]  # a field, and what is wrong with it


def _unknown(field: str, kind: str, name: str, known: Sequence[str]) -> Iterator[Finding]:
    if name not in known:
        yield field, f"{name!r} is not one of the model's {kind}.{suggestion(name, known)}"


def _repeated(field: str, names: Sequence[str]) -> Iterator[Finding]:
    for name, count in Counter(names).items():
        if count > 1:
            yield field, f"{name!r} is listed {count} times; list it once."


def _name_findings(model: ModelSpec) -> Iterator[Finding]:
    names = [transition.name for transition in model.transitions]
    yield from _repeated("states", model.states)
    yield from _repeated("transitions", names)
    for number, transition in enumerate(model.transitions):
        field = f"transitions.{number}"
        yield from _unknown(f"{field}.from", "states", transition.source, model.states)
        yield from _unknown(f"{field}.to", "states", transition.target, model.states)
        if transition.source == transition.target:
            yield field, f"{transition.name} leads to its own state; remove it."
    for state in model.cure.non_cure_states if model.cure else ():
        yield from _unknown("cure.non_cure_states", "states", state, model.states)
    for name in model.population.transitions if model.population else ():
        yield from _unknown("population.transitions", "transitions", name, names)
    for field, tied in _tied_transitions(model):
        yield from _repeated(field, tied)
        for name in tied:
            yield from _unknown(field, "transitions", name, names)
    proportional = [
        name for group in model.proportional_baselines for name in set(group.transitions)
    ]
    yield from _repeated("proportional_baselines", proportional)


def _tied_transitions(model: ModelSpec) -> Iterator[tuple[str, tuple[str, ...]]]:
    for key in ("shared_coefficients", "proportional_baselines"):
        for number, group in enumerate(getattr(model, key)):
            yield f"{key}.{number}.transitions", group.transitions


def _graph_findings(model: ModelSpec, graph: Graph) -> Iterator[Finding]:
    if graph.is_absorbing(0):
        yield "states", f"the first state, {model.states[0]!r}, is the initial one: add a way out."
    linked = {
        state
        for transition in graph.transitions
        for state in (transition.source, transition.target)
    }
    for number, state in enumerate(model.states):
        if number not in linked:
            yield (
                "states",
                f"no transition enters or leaves {state!r}; add one or remove the state.",
            )
    for transition, written in zip(graph.transitions, model.transitions, strict=True):
        field = f"transitions.{transition.number}"
        if transition.baseline == "piecewise" and not transition.cuts:
            yield f"{field}.cuts", f"the piecewise baseline of {transition.name} needs `cuts`."
        if written.cuts and transition.baseline != "piecewise":
            yield f"{field}.cuts", "only a piecewise baseline has cuts; remove them."
        is_implied = written.cure_effect == "population" and transition.population
        if written.cure_effect not in (None, "none") and not (transition.cure_effect or is_implied):
            yield (
                f"{field}.cure_effect",
                f"no cured subject can take {transition.name}; remove the key.",
            )
    if model.cuts and all(transition.baseline != "piecewise" for transition in graph.transitions):
        yield (
            "cuts",
            'only a piecewise baseline has cuts; set "baseline": "piecewise" or remove them.',
        )
    yield from _sharing_findings(model, graph)
    yield from population_findings(model, graph)
    yield from hazard_findings(model, graph)
    if model.cure:
        yield from _cure_findings(model, graph)


def _sharing_findings(model: ModelSpec, graph: Graph) -> Iterator[Finding]:
    for field, tied in _tied_transitions(model):
        transitions = [graph.transition(name) for name in tied]
        for transition in transitions:
            if transition.baseline != "cox":
                yield (
                    field,
                    f"{transition.name} has a {transition.baseline} baseline; sharing needs cox.",
                )
            if transition.cure_effect in ("covariates", "separate"):
                yield (
                    field,
                    f"{transition.name} can be shared only with cure effect none or proportional.",
                )
        if (
            field.startswith("proportional")
            and len({transition.clock for transition in transitions}) > 1
        ):
            yield field, "proportional baselines need one clock; give them all the same."


def _cure_findings(model: ModelSpec, graph: Graph) -> Iterator[Finding]:
    field = "cure.non_cure_states"
    if 0 in graph.non_cure_states:
        yield field, f"everyone starts in {model.states[0]!r}, the cured too; remove it."
    elif not graph.non_cure_entries:
        yield field, "no transition leads to a non-cure state; add one."
    if model.ties == "efron":
        yield "ties", "efron is for models without a latent variable; use breslow with cure."
