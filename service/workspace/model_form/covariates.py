"""The section on covariates: which columns, how each enters, and what it acts on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from curelib.base.errors import InputError
from curelib.data.profile import ColumnProfile, Level
from curelib.report.wording import one_line
from curelib.spec.codes import spell
from curelib.spec.formula import ENTRY_TIME, Term, parse
from curelib.spec.operands import Operand
from curelib.spec.scanner import quoted
from service.workspace.forms import token
from service.workspace.model_form import formulas
from service.workspace.model_form.codes import as_list, takes_missing_codes
from service.workspace.model_form.columns import (
    DatasetColumns,
    contents,
    is_written_as,
    level_words,
)
from service.workspace.model_form.controls import (
    EditStage,
    FormControl,
    FormGroup,
    FormItems,
    as_code,
    as_text,
    code_list,
    menu,
    text_at,
    time_list,
)
from service.workspace.model_form.document import Content, KeyPath, get, put, transitions_of
from service.workspace.model_form.hazards import changes_in_time, shown_transition

_ENTRY_TIME_WORDS = "when the current state was entered"
_BENDS = "More can bend more: 2 to 10."
_OUTCOME_KEYS = ("id", "from", "to", "entry", "exit", "status", "time", "state", "cause", "origin")


@dataclass(frozen=True)
class CovariateCoding:
    """A way for a column to enter a formula. `{x}` is the column, and `{n}` the user's setting."""

    words: str
    template: str = "{x}"
    setting: str = ""  # its label, if the coding has one
    hint: str = ""
    default: str = ""


_CODINGS = {
    "number": CovariateCoding("A number, per unit"),
    "per": CovariateCoding(
        "A number, per several units",
        "I({x} / {n})",
        "Per how many units",
        "The ratio is then for this much more.",
        "10",
    ),
    "categories": CovariateCoding("Categories", "factor({x})"),
    "groups": CovariateCoding(
        "A number cut into groups",
        "cut({x}, c({n}))",
        "Cut at",
        "Increasing values, with commas between. The lowest group is the reference.",
    ),
    "log": CovariateCoding("Its logarithm", "log({x})"),
    "spline": CovariateCoding("A smooth curve", "ns({x}, {n})", "Degrees of freedom", _BENDS, "3"),
    "pspline": CovariateCoding(
        "A penalised smooth curve", "pspline({x}, {n})", "Degrees of freedom", _BENDS, "4"
    ),
}


def covariates_section(content: Content, columns: DatasetColumns) -> FormGroup:
    try:
        operands = formulas.operands_in_force(content)
    except ValueError:
        hint = "A formula under Cure or Hazards cannot be read. Mend it to see the covariates here."
        return FormGroup("covariates", "Covariates", [], hint)
    variables = list(dict.fromkeys(name for operand in operands for name in operand.variables))
    cards = [
        CovariateCard(content, columns, name, [one for one in operands if name in one.variables])
        for name in variables
    ]
    ticks = FormControl(
        "ticks",
        "covariates",
        "Columns to use",
        formulas.set_covariate,
        ticked=frozenset(variables),
        choices=_candidates(content, columns, variables),
        hint="A new one acts on cure and on every transition, until you narrow it below.",
        stage=EditStage.REMOVAL,
    )
    return FormGroup("covariates", "Covariates", [ticks, *(card.group() for card in cards)])


def _candidates(content: Content, columns: DatasetColumns, used: list[str]) -> dict[str, str]:
    """The columns that are not outcomes, under the names by which the formulas know them."""
    data = content["data"]
    owners = [data, *get(data, ("events",), {}).values()]
    named = [get(owner, (key,)) for owner in owners for key in (*_OUTCOME_KEYS, "follow_up")]
    outcomes = {column.name for column in map(columns.get, named) if column}
    spelt = {column.name: name for name in used if (column := columns.get(name))}
    choices = {
        spelt.get(column.name, column.name): columns.choices[column.name]
        for column in columns.all
        if column.name in spelt
        or not (column.name in outcomes or column.kind == "date" or "`" in column.name)
    }
    words = {ENTRY_TIME: f"{ENTRY_TIME} ({_ENTRY_TIME_WORDS})"}
    return choices | {name: words.get(name, one_line(name)) for name in used if name not in choices}


@dataclass(frozen=True)
class CovariateCard:
    """The controls of one covariate. `operands` are the ways in which the formulas use it."""

    content: Content
    columns: DatasetColumns
    variable: str
    operands: list[Operand]

    @property
    def column(self) -> ColumnProfile | None:
        return self.columns.get(self.variable)

    def group(self) -> FormGroup:
        held = contents(self.column) if self.column else ""
        hint = _ENTRY_TIME_WORDS if self.variable == ENTRY_TIME else held
        return FormGroup(self._name(), one_line(self.variable), list(self._items()), hint, "card")

    def _name(self, *parts: str) -> str:
        return token("covariate", self.variable, *parts)

    def _items(self) -> FormItems:
        content, variable = self.content, self.variable
        label = text_at(content, ("labels", variable), "Label", "Its name in tables and figures.")
        yield replace(label, placeholder=one_line(variable))
        kind, setting = self._coding()
        choices = {key: coding.words for key, coding in _CODINGS.items()}
        if self.column and self.column.kind == "text":
            choices = {"categories": choices["categories"]}
        if not kind:
            choices = {"": ", ".join(one_line(operand.label) for operand in self.operands)}
        hint = "" if kind else "Change this in the formulas, under Cure and Hazards."
        yield menu(self._name("coding"), "Enters as", kind, choices, self._recode, hint=hint)
        if kind and (coding := _CODINGS[kind]).setting:
            write = partial(self._recode_setting, kind)
            name = self._name("setting")
            yield FormControl("text", name, coding.setting, write, setting, hint=coding.hint)
        levels = self._levels(content) if kind == "categories" else []
        if kind == "categories":
            yield self._reference(levels)
        yield self._targets()
        yield self._further(levels)

    def _further(self, levels: list[Level]) -> FormGroup:
        content, variable = self.content, self.variable
        settings = [changes_in_time(content, (), variable)]
        if self.column and takes_missing_codes(content):
            path, hint = ("data", "missing_values", variable), "Such as 99, with commas between."
            settings.append(text_at(content, path, "Codes for a missing value", hint, code_list))
        said = [f"{one.label.lower()} {one.shown}" for one in settings if one.shown]
        items: list[FormControl | FormGroup] = [*settings]
        if len(levels) > 2:
            hint = "Tables list them in this order, after the reference."
            buttons = list(self._order_buttons(levels))
            items.append(FormGroup(self._name("order"), "Order of levels", buttons, hint, "order"))
        title = f"More about {one_line(variable)}"
        return FormGroup(self._name("more"), title, items, style="fold", summary="; ".join(said))

    def _coding(self) -> tuple[str, str]:
        """The key of the coding and its setting, or no key if only a formula can say it."""
        operand, *others = self.operands
        if others or operand.variables != (self.variable,):
            return "", ""
        if not operand.calls:
            declared = any(self._setting(key) is not None for key in ("levels", "reference"))
            is_text = self.column and self.column.kind == "text"
            return "categories" if declared or is_text else "number", ""
        if operand.declares_factor and len(operand.calls) == 1:
            return "categories", ""
        call = operand.calls[0]
        divisor = call.other if isinstance(call.other, float) else None
        setting = as_text(list(call.breaks) or call.degree or divisor)
        for kind in _CODINGS:
            if self._operand(kind, setting) == operand:
                return kind, setting
        return "", ""

    def _setting(self, key: str) -> object:
        return get(self.content, ("data", key, self.variable))

    def _operand(self, kind: str, setting: str) -> Operand | None:
        numbers = time_list(setting)
        if any(isinstance(number, str) for number in numbers):
            return None
        text = _CODINGS[kind].template.format(x=quoted(self.variable), n=as_text(numbers))
        try:
            return parse(text)[0][0]
        except ValueError:
            return None

    def _recode(self, edited: Content, kind: str) -> None:
        middle = self.column.median if self.column else None
        default = _CODINGS[kind].default or (f"{middle:.3g}" if isinstance(middle, float) else "1")
        for key in ("levels", "reference"):
            put(edited, ("data", key, self.variable), None)
        # Declaring its levels makes a number a factor, and keeps its plain name in the tables.
        if kind == "categories" and (levels := self._levels(edited)):
            self._set_order(edited, levels)
            kind = "number"
        self._recode_setting(kind, edited, default)

    def _recode_setting(self, kind: str, edited: Content, setting: str) -> None:
        new = self._operand(kind, setting)
        if new is None or (kind == "per" and not float(time_list(setting)[0]) > 0):
            coding = _CODINGS[kind]
            raise InputError(f"{setting!r} is not usable here, so nothing changed. {coding.hint}")
        formulas.recode(edited, self.operands[0], new)

    def _levels(self, content: Content) -> list[Level]:
        """The levels that are not missing, in the order in which the fit will have them."""
        missing, order = (
            as_list(get(content, ("data", key, self.variable)))
            for key in ("missing_values", "levels")
        )

        def place(level: Level) -> int:
            found = (number for number, code in enumerate(order) if is_written_as(level, code))
            return next(found, len(order))

        levels = self.columns.levels(self.variable)
        if self.column and (self.column.kind == "text" or any(level.label for level in levels)):
            levels.sort(key=lambda level: level.label or level.value)
        known = [one for one in levels if not any(is_written_as(one, code) for code in missing)]
        return sorted(known, key=place)

    def _reference(self, levels: list[Level]) -> FormControl:
        path, label = ("data", "reference", self.variable), "Reference level"
        hint = "The other levels are compared with it."
        if not levels:
            return text_at(self.content, path, label, hint, as_code, "The first")
        chosen = get(self.content, path, levels[0].value)
        shown = next((one.value for one in levels if is_written_as(one, chosen)), spell(chosen))

        def write(edited: Content, value: str) -> None:
            put(edited, path, as_code(value))

        choices = {level.value: level_words(level) for level in levels}
        # It is written before a change of coding, which may then remove it.
        early = EditStage.FORMULA
        return menu(token(*path), label, shown, choices, write, hint=hint, path=path, stage=early)

    def _order_buttons(self, levels: list[Level]) -> Iterator[FormControl]:
        def move_up(level: Level, edited: Content) -> None:
            if level in (order := self._levels(edited)) and (place := order.index(level)):
                order.insert(place - 1, order.pop(place))
                self._set_order(edited, order)

        path = ("data", "levels", self.variable)
        for level in levels:
            name, write = self._name("up", level.value), partial(move_up, level)
            yield FormControl("button", name, level_words(level), write, path=path)

    def _set_order(self, edited: Content, levels: list[Level]) -> None:
        """Listed levels that this dataset lacks are kept, at the end."""
        path = ("data", "levels", self.variable)
        listed = as_list(get(edited, path))
        absent = [code for code in listed if not any(is_written_as(one, code) for one in levels)]
        put(edited, path, [*(as_code(level.value) for level in levels), *absent])

    def _targets(self) -> FormControl:
        content, variable = self.content, self.variable
        paths = {token(*path): path for path in formulas.paths_in_force(content)}
        if variable == ENTRY_TIME:
            paths.pop(token(*formulas.OF_CURE), None)
        own: dict[str, list[Term]] = {
            key: [
                term for term in formulas.terms_at(content, path) if formulas.uses(term, variable)
            ]
            for key, path in paths.items()
        }
        # A new target gets the main effects that another has.
        main = next(filter(None, ([t for t in terms if len(t) == 1] for terms in own.values())), [])

        def write(edited: Content, key: str, acts: bool) -> None:
            terms: list[Term] = [*main] or [(Operand(variable),)]
            formulas.set_covariate_at(edited, paths[key], variable, terms if acts else [])

        return FormControl(
            "ticks",
            self._name("on"),
            "Acts on",
            write,
            ticked=frozenset(key for key in own if own[key]),
            choices={key: _target_words(content, path) for key, path in paths.items()},
            stage=EditStage.TARGETS,
        )


def _target_words(content: Content, path: KeyPath) -> str:
    if path == formulas.OF_CURE:
        return "Being cured"
    return shown_transition(transitions_of(content)[int(path[1])])
