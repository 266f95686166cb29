"""The sections on cure and on the transitions' hazards."""

from contextlib import suppress
from dataclasses import replace

from curelib.report.wording import one_line
from curelib.spec.formula import variables
from service.workspace.forms import token
from service.workspace.model_form import document, formulas
from service.workspace.model_form.columns import DatasetColumns
from service.workspace.model_form.controls import (
    EditStage,
    FormControl,
    FormGroup,
    FormItems,
    as_text,
    finite,
    menu,
    menu_at,
    text_at,
    time_list,
)
from service.workspace.model_form.document import Content, KeyPath, get, put, transitions_of

BASELINES = {
    "cox": "Cox: any shape",
    "exponential": "Exponential: constant",
    "weibull": "Weibull: rising or falling",
    "gompertz": "Gompertz: changing exponentially",
    "loglogistic": "Log-logistic: may peak (time ratios)",
    "lognormal": "Log-normal: peaks (time ratios)",
    "gengamma": "Generalised gamma (time ratios)",
    "rp1": "Royston-Parmar spline, rp1",
    "rp2": "Royston-Parmar spline, rp2",
    "rp3": "Royston-Parmar spline, rp3",
    "rp4": "Royston-Parmar spline, rp4",
    "rp5": "Royston-Parmar spline, rp5",
    "piecewise": "Piecewise constant",
    "aic": "The best parametric one by AIC",
}
CLOCKS = {
    "forward": "Time since time 0",
    "reset": "Time since entering the state",
}
CURE_EFFECTS = {
    "none": "The same hazard as the rest",
    "proportional": "A multiple of the rest's hazard",
    "covariates": "The same baseline, with their own effects",
    "separate": "Their own baseline and effects",
    "population": "The life table's hazard",
}
_ZERO_TAILS = {
    "": "The last such event, if its baseline is Cox",
    "last": "The last such event",
    "time": "A time that I give",
    "never": "No time: follow-up never proves cure",
}
_INHERITED = {"": "As above"}
_FORMULA_HINT = "The covariates, as in R. Write a:b for an interaction."
_NO_STRATA = "`none`"  # no column with a backtick can be strata


def shown_transition(transition: Content) -> str:
    return f"{transition['from']} → {transition['to']}"


def in_unit(content: Content, label: str) -> str:
    """A time in a model is in the data's unit, which its label must therefore name."""
    unit = get(content, ("data", "unit"), "days" if get(content, ("data", "origin")) else None)
    return f"{label} ({unit})" if unit else label


def cure_section(content: Content) -> FormGroup:
    return FormGroup("cure", "Cure", list(_cure_items(content)))


def _cure_items(content: Content) -> FormItems:
    path = ("cure", "non_cure_states")

    def write(edited: Content, state: str, is_closed: bool) -> None:
        if not edited.get("cure"):
            formulas.start_cure_formula(edited)
        document.set_member(edited, path, state, is_closed)

    yield FormControl(
        "ticks",
        "non-cure-states",
        "The cured never enter",
        write,
        ticked=frozenset(get(content, path, [])),
        choices={state: state for state in content["states"][1:]},
        hint="Usually relapse. With no tick, the model has no cure.",
        path=path,
    )
    if not document.has_cure(content):
        return
    hint = "On transitions that both groups can take, such as death without relapse."
    yield menu_at(content, ("cure", "effect"), "The cured have", CURE_EFFECTS, hint, "proportional")
    yield from _zero_tail(content)
    yield menu_at(
        content,
        ("cure", "defined_at"),
        "The fraction describes",
        {"origin": "Everyone at time 0", "entry": "Those who entered the study"},
        "These differ only if patients enter late.",
        "origin",
    )
    yield _formula(content, formulas.OF_CURE, "Formula of cure", "No covariates")


def _zero_tail(content: Content) -> FormItems:
    path = ("cure", "zero_tail")
    value = get(content, path)
    rule = "" if value is None else "last" if value is True else "never" if not value else "time"
    rule = "time" if value == "" else rule

    def write(edited: Content, choice: str) -> None:
        put(edited, path, {"": None, "last": True, "never": False, "time": ""}[choice])

    hint = "The zero tail: whoever is followed beyond it without the event counts as cured."
    label = "Cure is certain after"
    # The rule is written after the time, so that choosing another rule wins.
    late = EditStage.STRUCTURE
    yield menu("zero-tail", label, rule, _ZERO_TAILS, write, hint=hint, path=path, stage=late)
    if rule == "time":
        yield text_at(content, path, in_unit(content, "That time"), read=finite)


def hazards_section(content: Content, columns: DatasetColumns) -> FormGroup:
    hint = "These hold for every transition that has no setting of its own."
    return FormGroup("hazards", "Hazards", list(_hazard_items(content, columns)), hint)


def _hazard_items(content: Content, columns: DatasetColumns) -> FormItems:
    usual = "exponential" if content["data"]["format"] == "panel" else "cox"
    hint = "How the hazard may change with time."
    yield menu_at(content, ("baseline",), "Baseline", BASELINES, hint, usual)
    if content.get("baseline") == "piecewise" or content.get("cuts"):
        yield _cuts(content, ("cuts",))
    hint = "The time on which a hazard depends."
    yield menu_at(content, ("clock",), "Clock", CLOCKS, hint, "forward")
    hint = "Each of its levels, such as each centre, gets its own baseline."
    yield columns.menu(content, ("strata",), "Strata", hint)
    yield _formula(content, formulas.COMMON, "Formula of the hazards", "No covariates")
    for number, transition in enumerate(transitions_of(content)):
        ends = [content["states"].index(transition[end]) + 1 for end in ("from", "to")]
        name = token("transition", *ends)  # unlike its number, this stays as others come and go
        items = [
            replace(control, name=f"{name}.{token(*control.path[2:])}")
            for control in _own_settings(content, columns, number)
        ]
        own = [key.replace("_", " ") for key in transition if transition[key] is not None]
        said = ", ".join(key for key in own if key not in ("from", "to"))
        summary = f"its own {said}" if said else ""
        yield FormGroup(name, shown_transition(transition), items, style="fold", summary=summary)


def _own_settings(content: Content, columns: DatasetColumns, number: int) -> list[FormControl]:
    own: KeyPath = ("transitions", number)
    transition = get(content, own)
    items = [menu_at(content, (*own, "baseline"), "Baseline", _INHERITED | BASELINES)]
    if (transition.get("baseline") or content.get("baseline")) == "piecewise":
        items.append(_cuts(content, (*own, "cuts")))
    items.append(menu_at(content, (*own, "clock"), "Clock", _INHERITED | CLOCKS))
    if transition in document.open_to_the_cured(content):
        choices = {"": "As under Cure"} | CURE_EFFECTS
        items.append(menu_at(content, (*own, "cure_effect"), "The cured have", choices))
    items.append(_own_strata(content, columns, (*own, "strata")))
    formula = _formula(content, (*own, "formula"), "Formula", _INHERITED[""])
    hint = "Write 1 for no covariates, and entry_time for when the state was entered."
    is_empty = transition.get("formula") == ""
    items.append(replace(formula, hint=hint, shown="1" if is_empty else formula.shown))
    with suppress(ValueError):
        used = variables(get(transition, ("formula",), content.get("formula")))
        items += [changes_in_time(content, own, variable) for variable in used]
    return items


def _own_strata(content: Content, columns: DatasetColumns, path: KeyPath) -> FormControl:
    def write(edited: Content, choice: str) -> None:
        put(edited, path, "" if choice == _NO_STRATA else choice or None)

    shown = _NO_STRATA if get(content, path) == "" else get(content, path, "")
    choices = _INHERITED | {_NO_STRATA: "None"} | columns.choices
    return menu("", "Strata", shown, choices, write, path=path)


def changes_in_time(content: Content, owner: KeyPath, variable: str) -> FormControl:
    """When a covariate's effect changes, in the whole model or on the transition at `owner`."""
    path = (*owner, "time_varying")

    def in_force(edited: Content) -> Content:
        return dict(get(edited, path, get(edited, ("time_varying",), {})))

    def write(edited: Content, text: str) -> None:
        changes = in_force(edited) | {variable: time_list(text)}
        changes = {name: times for name, times in changes.items() if times}
        common = get(edited, ("time_varying",), {}) if owner else {}
        put(edited, path, None if changes == common else changes)

    whose = f"The effect of {one_line(variable)}" if owner else "Its effect"
    return FormControl(
        "text",
        token(*path, variable),
        in_unit(content, f"{whose} changes at"),
        write,
        as_text(in_force(content).get(variable)),
        hint="" if owner else "Each period then has its own hazard ratio.",
        placeholder="Never",
        path=(*path, variable),
    )


def _cuts(content: Content, path: KeyPath) -> FormControl:
    label = in_unit(content, "The rate changes at")
    return text_at(content, path, label, "Increasing times, with commas between.", time_list)


def _formula(content: Content, path: KeyPath, label: str, placeholder: str) -> FormControl:
    control = text_at(content, path, label, _FORMULA_HINT, placeholder=placeholder)
    return replace(control, stage=EditStage.FORMULA, is_long=True)
