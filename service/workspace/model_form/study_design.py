"""The sections that most models leave alone: incomplete records, weights, and a life table."""

from collections.abc import Iterable

from curelib.report.wording import one_line
from service.workspace.forms import token
from service.workspace.model_form import document
from service.workspace.model_form.columns import DatasetColumns, level_words
from service.workspace.model_form.controls import (
    EditStage,
    FormControl,
    FormGroup,
    FormItems,
    as_code,
    menu,
    menu_at,
    text_at,
    time_list,
)
from service.workspace.model_form.document import Content, get, put, transitions_of
from service.workspace.model_form.hazards import shown_transition

_SPREAD_TIES = ("data", "spread_ties")
# For each key of `data`: its label, its hint, and its choices with the default first.
_INCOMPLETE = {
    "missing_outcomes": (
        "An unknown status or time",
        "Leaving patients out can bias the result. The report counts them.",
        {"error": "Is an error", "drop": "Leaves the patient out"},
    ),
    "missing_covariates": (
        "A missing covariate",
        "Imputing keeps every patient, and takes longer.",
        {"drop": "Leaves the patient out", "error": "Is an error", "impute": "Is imputed"},
    ),
    "unequal_follow_up": (
        "Follow-up for one event ends early",
        "As when relapse is last checked before the last contact.",
        {
            "assume_none": "Assume that it did not happen",
            "censor": "Censor the patient there",
            "impute": "Impute it",
        },
    ),
    "same_time": (
        "Two events at one time",
        "As when relapse is recorded on the day of death.",
        {
            "shift": "Move the first a little earlier",
            "skip": "Skip the first",
            "error": "Are an error",
        },
    ),
}


def incomplete_section(content: Content) -> FormGroup:
    items = [
        menu_at(content, ("data", key), label, choices, hint, next(iter(choices)))
        for key, (label, hint, choices) in _INCOMPLETE.items()
    ]
    if content["data"]["format"] != "panel" or get(content, _SPREAD_TIES):
        items.append(_rounded_times(content))
    return FormGroup("incomplete", "Incomplete records", items)


def _rounded_times(content: Content) -> FormControl:
    def write(edited: Content, choice: str) -> None:
        put(edited, _SPREAD_TIES, choice == "spread" or None)

    return menu(
        token(*_SPREAD_TIES),
        "Rounded times",
        "spread" if get(content, _SPREAD_TIES) else "keep",
        {"keep": "Are used as recorded", "spread": "Are spread within their unit"},
        write,
        hint="Times in whole months or years tie, which can bias the cure fraction.",
        path=_SPREAD_TIES,
    )


def sampling_section(content: Content, columns: DatasetColumns) -> FormGroup:
    items = [
        columns.menu(
            content, ("data", "weights"), "Weights", "Sampling or inverse-probability weights."
        ),
        columns.menu(
            content, ("data", "cluster"), "Clusters", "Patients of one centre may be alike."
        ),
    ]
    hint = "With either, standard errors are robust."
    return FormGroup("sampling", "Weights and clusters", items, hint)


def population_section(content: Content, columns: DatasetColumns) -> FormGroup:
    hint = "For net survival and excess hazards. Upload the table itself under Life tables."
    return FormGroup("population", "Life table", list(_population_items(content, columns)), hint)


def _population_items(content: Content, columns: DatasetColumns) -> FormItems:
    path, transitions = ("population", "transitions"), transitions_of(content)
    ticked, left = get(content, path, []), {one["from"] for one in transitions}
    deaths = {
        name: shown_transition(one)
        for one in transitions
        if (name := document.name_of(one)) in ticked or one["to"] not in left
    }
    yield FormControl(
        "ticks",
        token(*path),
        "Deaths that the general population has too",
        lambda edited, name, is_ticked: document.set_member(edited, path, name, is_ticked),
        ticked=frozenset(ticked),
        choices=deaths,
        hint="Their hazard is the life table's plus a modelled excess. With no tick, none is used.",
        path=path,
    )
    if ticked:
        hint = "The age at time 0 in years, or the date of birth."
        yield columns.menu(content, ("population", "age"), "Age column", hint, "Not chosen")
        hint = "Time 0 as a calendar year or a date."
        empty = "The date of time 0" if get(content, ("data", "origin")) else "Not chosen"
        yield columns.menu(content, ("population", "year"), "Year column", hint, empty)
        yield from _matching(content, columns)
    if ticked or get(content, ("data", "origin")) or get(content, ("data", "period")):
        hint = "For period analysis: 2000, 2005 counts only follow-up in 2000 to 2004."
        yield text_at(content, ("data", "period"), "Calendar window", hint, time_list, "All years")


def _matching(content: Content, columns: DatasetColumns) -> FormItems:
    path = ("population", "by")
    matched = get(content, path, [])
    choices = {one.name: columns.choices[one.name] for one in columns.all if one.levels}
    choices |= {name: one_line(name) for name in matched if name not in choices}

    def write(edited: Content, name: str, is_matched: bool) -> None:
        document.set_member(edited, path, name, is_matched)
        put(edited, ("population", "codes", name), None)

    yield FormControl(
        "ticks",
        token(*path),
        "Also match on",
        write,
        ticked=frozenset(matched),
        choices=choices,
        hint="Columns that the life table has too, such as sex.",
        path=path,
        stage=EditStage.STRUCTURE,
    )
    for name in matched:
        items = list(_level_names(content, columns, name))
        title, hint = f"{one_line(name)} in the life table", "Only where it is written differently."
        yield FormGroup(token("matched", name), title, items, hint, "codes")


def _level_names(content: Content, columns: DatasetColumns, name: str) -> Iterable[FormControl]:
    for level in columns.levels(name):
        path = ("population", "codes", name, level.label or level.value)
        yield text_at(content, path, f"{level_words(level)} is", "", as_code, "The same")
