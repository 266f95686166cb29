"""Whatever shows a result says first whether it can be trusted, and prints no false precision."""

import io
from functools import cache

import docx
import pytest

import curelib
from curelib.report import wording
from curelib.report.coefficients import estimate_and_interval
from curelib.report.comparison import comparison_tables
from curelib.report.figures import figure, figure_entry
from curelib.report.files import report_file
from curelib.report.html import notebook_html
from curelib.report.methods import methods_paragraph
from curelib.report.summary import summary
from curelib.result.document import Coefficient
from curelib.result.editions import with_bounds_marked
from curelib.result.verdict import verdict_of
from curelib.spec.notices import Notice
from tests import cohorts
from tests.promises.recorded import recorded
from tests.report.fits import document, result

SERIOUS = Notice(code="short_follow_up", message="There is no plateau.")
CAUTION = Notice(code="not_quadratic", message="It is bent.")
NOTE = Notice(code="missing_covariates", message="Some were left out.")


def warned(*warnings):
    return document("cure").model_copy(update={"warnings": list(warnings)})


@cache
def with_sensitivity():
    data = cohorts.illness_death(120, effect="proportional")
    return curelib.fit(*data, starts=1, checks=["sensitivity"]).document


@pytest.mark.parametrize(
    ("warnings", "level"),
    [
        ([], "clear"),
        ([NOTE], "clear"),
        ([CAUTION, NOTE], "caution"),
        ([SERIOUS, CAUTION], "serious"),
    ],
)
def test_the_worst_warning_decides_and_notes_do_not_count(warnings, level):
    assert verdict_of(warnings).level == level


def test_a_doubtful_fraction_is_marked_wherever_it_appears():
    fit = warned(SERIOUS, NOTE)
    text = summary(fit)
    assert text.startswith("Verdict: do not report as it stands (1 serious warning).")
    assert "Cure fraction: NOT TO BE REPORTED" in text
    assert text.endswith("Notes\n  - missing_covariates: Some were left out.")
    assert "<strong>" not in notebook_html(fit)
    assert "<strong>" in notebook_html(warned(CAUTION))
    assert methods_paragraph(fit).startswith("[Do not report as it stands")
    assert methods_paragraph(warned(NOTE)).startswith("We analysed")
    assert figure_entry(fit, "plateau").standalone_caption.startswith("Do not report as it stands")
    word = docx.Document(io.BytesIO(report_file(fit, "docx")))
    assert word.paragraphs[1].text.startswith("Verdict: do not report")


def test_a_result_of_the_release_does_not_seem_to_have_passed_the_new_checks():
    stored = curelib.load(recorded("results/cure_weibull")["result"]).document
    assert "Caution (earlier_methods): An earlier release" in summary(stored)
    assert "profile likelihood" not in methods_paragraph(stored)


def test_an_infinite_limit_and_a_p_at_its_floor_are_printed_as_such():
    common = {"part": "cure", "term": "x", "kind": "log_odds_ratio", "estimate": 1.0, "se": 0.5}
    coefficient = Coefficient(**common, lower=0.0, upper=15.1, upper_is_infinite=True)
    assert estimate_and_interval(coefficient) == ("2.72", "1.00 to infinity")
    assert wording.p_value(2 / 201, is_bound=True) == "<0.010"
    assert "<0.223" in summary(document("bootstrap"))  # 2 / (8 + 1)


@pytest.mark.parametrize(
    ("infinite", "upper", "interval"),
    [(12, 15.1, "1.00 to infinity"), (6, 15.1, "1.00 to infinity"), (4, 3.5, "1.00 to 33.1")],
)
def test_so_are_those_of_a_bootstrap_stored_by_the_release(infinite, upper, interval):
    stored = recorded("results/bootstrapped")["result"]
    numbers = {"estimate": 1.0, "se": 0.5, "lower": 0.0, "upper": upper, "p": 2 / 201}
    stored = stored | {
        "bootstrap": stored["bootstrap"] | {"replicates": 200, "failed": 0},
        "coefficients": [
            each | numbers | {"infinite_replicates": infinite} for each in stored["coefficients"]
        ],
    }
    marked = with_bounds_marked(curelib.load(stored).document)[1]
    assert (estimate_and_interval(marked)[1], marked.p_is_bound) == (interval, True)


def test_the_profile_and_the_sensitivity_are_drawn_and_described():
    fit = with_sensitivity()
    assert fit.cure.fraction.method == "profile"
    assert "95% profile-likelihood interval" in " ".join(summary(fit).split())
    for words in ("from the profile likelihood", "varied the cure effect, baseline and zero tail"):
        assert words in methods_paragraph(fit)
    points = figure(fit, "cure_profile").axes[0].lines[1]
    assert points.get_xydata().tolist() == fit.table("cure_profile").rows
    dots = [line.get_xdata()[0] for line in figure(fit, "cure_sensitivity").axes[0].lines]
    assert dots == [row[2] for row in fit.table("cure_sensitivity").rows if row[2] is not None]


@pytest.mark.parametrize(
    ("defined_at", "words"), [("origin", "left-truncated"), ("entry", "on entry")]
)
def test_the_methods_say_how_delayed_entry_was_treated(defined_at, words):
    model = cohorts.illness_death_model() | {"data": {"format": "stays"}}
    frame = curelib.simulate(
        model, cohorts.ILLNESS_DEATH_TRUTH, cohorts.normal_covariates(150), censoring=60
    )
    frame.loc[(frame["entry"] == 0) & (frame["exit"] > 2) & (frame["id"] % 2 == 0), "entry"] = 2.0
    model["cure"]["defined_at"] = defined_at
    assert words in methods_paragraph(curelib.fit(frame, model, starts=1, variance="none").document)


def test_a_comparison_has_fractions_verdicts_effects_and_what_differs():
    frame, model = cohorts.illness_death(300)
    model["transitions"][1]["formula"] = "x1"
    smaller, larger = curelib.fit(frame, model, starts=2), result("cure")
    table, fraction = curelib.compare(smaller, larger), larger.document.cure.fraction
    found = table.loc[1, ["cure_fraction", "cure_lower", "cure_upper", "verdict"]].tolist()
    assert found == [fraction.estimate, fraction.lower, fraction.upper, "clear"]
    overview, settings, effects, _ = comparison_tables([smaller.document, warned(SERIOUS)])
    assert overview.rows[0] == ["Verdict", "No problem found", "Do not report as it stands"]
    assert overview.rows[4][2] == f"not to be reported ({fraction.estimate:.1%})"
    assert settings.rows == [
        ["Remission->Death: formula", "x1", "x1 + x2"],
        ["option checks", "none", "prevalence"],
    ]
    first = effects.rows.index(["Remission->Death: hazard ratio"])
    assert effects.rows[first + 2][:2] == ["x2", "-"]
