"""The model form without a browser: what each control writes, and that nothing else changes."""

import random
from contextlib import suppress
from copy import deepcopy

import pytest
from werkzeug.datastructures import MultiDict

import curelib
from curelib.analysis.dry_run import check
from curelib.base.errors import InputError
from curelib.data.profile import profile
from curelib.data.read import read_table
from curelib.spec.model import ModelSpec
from service.workspace.forms import token
from service.workspace.model_form import ModelForm, parse_finished
from service.workspace.model_form.hazards import BASELINES, CLOCKS, CURE_EFFECTS
from tests.cohorts import competing_risks, illness_death, transplant
from tests.service.workspace.spreadsheet import unhelpful_table


class Editing:
    """A form as a browser holds it: every control is sent back, changed or not."""

    def __init__(self, frame, model):
        self.frame, self.columns = frame, profile(read_table(frame)).columns
        self.form = ModelForm(model, self.columns)

    @property
    def model(self):
        return self.form.model

    def send(self, changes):
        """Send some controls' new values by their names, and give the refusals."""
        sent = {control.name: _as_sent(control) for control in self.form.controls} | changes
        content, refusals = self.form.edited(MultiDict(sent))
        self.form = ModelForm(content, self.columns)
        return refusals

    def control(self, label, within=None):
        groups = _groups(self.form.sections)
        scope = [group for group in groups if group.title == within] or self.form.sections
        return next(one for group in scope for one in group.controls() if one.label == label)

    def set(self, label, value, within=None):
        """Type a text, choose a value, or give the values to leave ticked."""
        control = self.control(label, within)
        values = {"text": [value], "menu": [token(value)]}.get(control.kind) or map(token, value)
        return self.send({control.name: list(values)})

    def press(self, label, within=None):
        return self.send({"action": [self.control(label, within).name]})


def _as_sent(control):
    shown = {"text": [control.shown], "menu": [token(control.shown)]}
    return shown.get(control.kind, [token(choice) for choice in control.ticked])


def _groups(items):
    for item in items:
        if hasattr(item, "items"):
            yield item
            yield from _groups(item.items)


def expert_model():
    """A six-state model with settings that have no control, and formulas that only text can say."""
    frame, model = transplant(80, ridge=0.5, labels={"Rel": "Relapse", "age": "Age group"})
    model["transitions"][0] |= {"formula": "age * donor", "ridge": 2}
    model["shared_coefficients"] = [{"transitions": ["Rec->Rel", "AE->Rel"], "terms": ["age"]}]
    model["proportional_baselines"] = [{"transitions": ["Rec->Rel", "AE->Rel", "RecAE->Rel"]}]
    model["data"] |= {"same_time_shift": 0.25, "reference": {"age": "child"}}
    return frame, model


def stays_model():
    frame, model = illness_death(60)
    ends = frame["rec"].where(frame["rec"] == 1, 2 * frame["death"]).map({0: 0, 1: 2, 2: 3})
    stays = frame[["id", "x1", "x2"]].assign(entry=0, exit=frame["rec_time"], to=ends)
    return stays.assign(**{"from": 1}), model | {"data": {"format": "stays", "id": "id"}}


MODELS = [expert_model, stays_model, lambda: illness_death(60), lambda: competing_risks(60)]


@pytest.mark.parametrize("cohort", MODELS)
def test_a_form_sent_back_untouched_gives_the_same_document(cohort):
    frame, model = cohort()
    editing = Editing(frame, deepcopy(model))
    assert editing.send({}) == {}
    assert editing.model == model
    assert editing.form.complaints() == {}


@pytest.mark.parametrize("cohort", MODELS)
def test_any_run_of_changes_leaves_a_form_and_a_model_or_its_problems(cohort):
    draw, editing = random.Random(1), Editing(*cohort())
    texts = ["", "0", "3", "5, 2", "-1", "nan", "1e999", "x1", "a +", "`", "A->B", "Death"]
    for _ in range(20):
        changes = {}
        for control in draw.sample(editing.form.controls, 3):
            values = texts if control.kind == "text" else [*map(token, control.choices), ""]
            changes[control.name] = draw.sample(values, 1)
            if control.kind == "button":
                changes["action"] = [control.name]
        editing.send(changes)
        names = [control.name for control in editing.form.controls]
        assert len(set(names)) == len(names)
        with suppress(InputError):
            assert parse_finished(editing.model).states == tuple(editing.model["states"])


def test_every_choice_of_the_model_has_words():
    schema = ModelSpec.model_json_schema()
    assert set(BASELINES) == set(schema["properties"]["baseline"]["enum"])
    assert set(CLOCKS) == set(schema["properties"]["clock"]["enum"])
    assert set(CURE_EFFECTS) == set(schema["$defs"]["CureSpec"]["properties"]["effect"]["enum"])


def test_a_state_is_renamed_everywhere_and_settings_without_a_control_are_kept():
    frame, model = expert_model()
    editing = Editing(frame, deepcopy(model))
    assert {"ridge", "shared_coefficients", "transitions.0.ridge"} <= {
        *editing.form.keys_not_shown()
    }
    state = f"State {model['states'].index('Rel') + 1}"
    assert "Another state is called" in str(editing.set("Name", "Death", within=state))
    editing.set("Name", "Recurrence", within=state)
    renamed = ModelSpec.parse(editing.model)
    assert renamed.cure.non_cure_states == ("Recurrence",)
    assert renamed.shared_coefficients[0].transitions == ("Rec->Recurrence", "AE->Recurrence")
    editing.set("Name", "Rel", within=state)
    assert editing.model == model


def test_removing_a_transition_takes_it_out_of_what_is_shared():
    editing = Editing(*expert_model())
    editing.set("From Rec to", ["RecAE", "Death"])
    model = ModelSpec.parse(editing.model)
    assert not model.shared_coefficients
    assert model.proportional_baselines[0].transitions == ("AE->Rel", "RecAE->Rel")


def test_renaming_a_state_keeps_the_meaning_of_codes_that_were_positions():
    frame, model = stays_model()
    editing = Editing(frame, model)
    editing.set("Name", "3", within="State 2")
    assert editing.model["data"]["codes"] == {"Remission": 1, "3": 2, "Death": 3}


def test_a_setting_that_is_switched_off_is_left_out_and_comes_back():
    editing = Editing(*illness_death(60))
    editing.set("Baseline", "piecewise")
    editing.set("The rate changes at", "5, 10")
    editing.set("Baseline", "cox")
    editing.set("The cured never enter", [])
    assert not {"cuts", "cure"} & editing.model.keys()
    editing.set("Baseline", "piecewise")
    editing.set("The cured never enter", ["Recurrence"])
    assert (editing.model["cuts"], editing.model["cure"]["effect"]) == ([5, 10], "none")


@pytest.mark.parametrize(
    ("coding", "setting", "term"),
    [
        ("per", ("Per how many units", "5"), "I(x1/5)"),
        ("groups", ("Cut at", "-1; 0.5"), "cut(x1,c(-1,0.5))"),
        ("spline", ("Degrees of freedom", "4"), "ns(x1,4)"),
        ("pspline", ("Degrees of freedom", "3"), "pspline(x1,3)"),
    ],
)
def test_a_coding_is_written_into_every_formula_and_read_back(coding, setting, term):
    editing = Editing(*illness_death(60, formula="x1 * x2"))
    editing.set("Enters as", coding, within="x1")
    assert editing.set(*setting, within="x1") == {}
    assert editing.model["formula"].replace(" ", "") == f"{term}+x2+{term}:x2"
    assert editing.model["cure"]["formula"].replace(" ", "") == f"{term}+x2"
    assert editing.control("Enters as", "x1").shown == coding
    before = editing.model
    assert "not usable" in str(editing.set(setting[0], "many", within="x1"))
    assert editing.model == before


def test_a_covariate_acts_only_where_it_is_ticked():
    editing = Editing(*illness_death(60))
    *others, last = editing.control("Acts on", "x2").choices
    editing.set("Acts on", others[1:], within="x2")
    model = ModelSpec.parse(editing.model)
    assert [one.formula for one in model.graph.transitions] == ["x1 + x2", "x1 + x2", "x1"]
    assert model.cure.formula == "x1"
    editing.set("Acts on", [*others, last], within="x2")
    assert editing.model == illness_death(60)[1]


def test_a_model_built_from_nothing_counts_the_events_of_the_table():
    frame = unhelpful_table(120)
    blank = {"states": ["Well", "Ill"], "transitions": [], "data": {"format": "wide"}}
    editing = Editing(frame, blank)
    editing.press("Add a state")
    editing.set("Name", "Dead", within="State 3")
    editing.set("From Well to", ["Ill", "Dead"])
    editing.set("From Ill to", ["Dead"])
    assert "Choose the time column of Ill." in editing.form.complaints().values()
    for state, time, status, event, none in (
        ("State 2", "V5", "V6", "2", "1"),
        ("State 3", "V7", "V8", "M", "L"),
    ):
        editing.set("Time column", time, within=state)
        editing.set("Status column", status, within=state)
        editing.set(f"{event} means", "event", within=state)
        editing.set(f"{none} means", "censored", within=state)
    editing.set("Columns to use", ["V3", "V4"])
    editing.set("Reference level", "B", within="V3")
    editing.set("Enters as", "categories", within="V4")
    result = curelib.fit(frame, editing.model).document
    events = {part.name: part.events for part in check(frame, editing.model).transitions}
    assert events["Well->Ill"] == (frame["V6"] == 2).sum()
    assert events["Well->Dead"] + events["Ill->Dead"] == (frame["V8"] == "M").sum()
    assert {one.term for one in result.coefficients} == {"V3[A]", "V3[C]", "V4[1]"}


def test_strata_and_changes_in_time_hold_for_all_transitions_or_for_one():
    frame, model = illness_death(60, baseline="cox")
    editing = Editing(frame.assign(centre=frame["id"] % 2), deepcopy(model))
    last = "Recurrence → Death"
    editing.set("Strata", "centre")
    editing.set("Strata", "`none`", within=last)
    editing.set("Its effect changes at", "5, 10", within="x1")
    editing.set("The effect of x1 changes at", "", within=last)
    transitions = ModelSpec.parse(editing.model).graph.transitions
    assert [one.strata or None for one in transitions] == ["centre", "centre", None]
    assert [dict(one.time_varying) for one in transitions] == [{"x1": (5, 10)}] * 2 + [{}]
    editing.set("Enters as", "per", within="x1")
    assert ModelSpec.parse(editing.model).graph.transitions[0].time_varying
    editing.set("Columns to use", ["x2"])
    assert not ModelSpec.parse(editing.model).time_varying


def test_weights_and_clusters_are_chosen_and_taken_back():
    frame, model = illness_death(60)
    editing = Editing(frame.assign(w=2.0, centre=frame["id"] % 5), deepcopy(model))
    editing.set("Weights", "w")
    editing.set("Clusters", "centre")
    data = ModelSpec.parse(editing.model).data
    assert (data.weights, data.cluster) == ("w", "centre")
    editing.set("Weights", "")
    editing.set("Clusters", "")
    assert editing.model == model


@pytest.mark.parametrize(
    ("label", "within", "value", "default", "written"),
    [
        ("Rounded times", None, "spread", "keep", {"spread_ties": True}),
        ("Unit of time", None, "months", "", {"unit": "months"}),
        ("An unknown status or time", None, "drop", None, {"missing_outcomes": "drop"}),
        ("Shown as", "State 2", "Relapse", "", {"labels": {"Recurrence": "Relapse"}}),
        ("Label", "x1", "Age", "", {"labels": {"x1": "Age"}}),
    ],
)
def test_a_control_writes_its_key_and_no_other(label, within, value, default, written):
    frame, model = illness_death(60)
    editing = Editing(frame, deepcopy(model))
    editing.set(label, value, within)
    changes = written if "labels" in written else {"data": model["data"] | written}
    assert editing.model == model | changes
    reopened = Editing(frame, editing.model)
    assert reopened.control(label, within).shown == value
    assert reopened.form.keys_not_shown() == []
    if default is not None:
        reopened.set(label, default, within)
        assert reopened.model == model


def test_a_life_table_is_matched_by_the_columns_chosen():
    editing = Editing(*illness_death(60))
    editing.set("Deaths that the general population has too", ["Remission->Death"])
    assert "Choose the age column for the life table." in editing.form.complaints().values()
    for label, value in (("Age column", "x1"), ("Year column", "x2"), ("Unit of time", "years")):
        editing.set(label, value)
    editing.set("Also match on", ["true_cured"])
    assert editing.form.complaints() == {}
    assert editing.model["population"] == {
        "transitions": ["Remission->Death"],
        "age": "x1",
        "year": "x2",
        "by": ["true_cured"],
    }
