import base64
from functools import cache
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from curelib.base.errors import InputError
from curelib.report.figures import figure_names, typical
from curelib.report.html import html_report, notebook_html, report_body
from curelib.report.methods import methods_paragraph
from curelib.result.document import ResultDocument
from tests.report.fits import MARKUP_STATE, document

SVG = "data:image/svg+xml;base64,"


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "srcset", "href")]

    def handle_data(self, data):
        self.text += "" if self.lasttag in ("style", "title") else data


@cache
def page(name):
    return Page(html_report(document(name)))


@pytest.mark.parametrize(
    "name", ["bootstrap", "flagged", "no_errors", "panel", "landmark", "odd_names"]
)
def test_a_report_holds_every_figure_and_loads_nothing(name):
    images = [address for address in page(name).addresses if not address.startswith("#")]
    assert page(name).tags.count("img") == len(figure_names(document(name)))
    for image in images:
        assert ElementTree.fromstring(base64.b64decode(image.removeprefix(SVG))).tag.endswith("svg")
    assert not {"script", "link", "iframe", "object"} & set(page(name).tags)


def test_the_report_opens_with_the_verdict_and_the_cure_fraction():
    fit, text = document("bootstrap"), page("bootstrap").text
    expected = [
        "Report with caution",
        fit.warnings[0].code,
        f"Cure fraction {fit.cure.fraction.estimate:.1%}",
        "Patients' characteristics",
        "Subjects analysed",
        "Overall survival",
        "Evidence that anyone is cured",
        "Effects on cure",
        "Odds ratios of cure",
        methods_paragraph(fit).replace("->", " → "),
        "Self SG, Liang KY",
        fit.provenance.data_sha256,
    ]
    places = [text.index(words) for words in expected]
    assert places == sorted(places)


def test_markup_in_names_and_provenance_shows_as_text():
    stored = document("odd_names").to_dict()
    stored["provenance"]["created_by"] = "<i>Ann</i>"
    stored |= {"hazards": [], "tables": [], "trace": []}  # fewer figures to draw
    fit = ResultDocument.parse(stored)
    report = Page(html_report(fit))
    assert "Created by<i>Ann</i>" in report.text
    for each in (report, Page(notebook_html(fit))):
        assert MARKUP_STATE in each.text
        assert "=arm: <script>$x^$\\x1b[2J vs _low" in each.text
        assert not {"script", "i"} & set(each.tags)


def test_a_figure_that_is_refused_leaves_the_rest_of_the_report(monkeypatch):
    def refuse(*_, max_seconds):
        raise InputError("This would take too long.")

    monkeypatch.setattr(typical, "predict", refuse)
    report = Page(html_report(document("no_errors")))
    assert report.text.count("Not drawn. This would take too long.") == 2
    assert report.tags.count("img") == len(figure_names(document("no_errors"))) - 2


def test_the_body_alone_has_no_styles_and_puts_long_curves_after_the_figures():
    body = report_body(document("km_weighted"))
    assert not {"style", "html"} & set(Page(body).tags)
    assert body.rindex("<img") < body.index("<caption>Transition probabilities")


def test_a_notebook_shows_the_first_table_and_folds_the_rest():
    shown = Page(notebook_html(document("cure")))
    assert shown.tags.index("table") < shown.tags.index("details")
    assert "img" not in shown.tags
    assert "Cure fraction" in shown.text


@pytest.mark.parametrize(
    ("name", "true", "false"),
    [
        ("cure", ["never enter Recurrence", "on x1 and x2", "Weibull", "2 starting points",
                  "(clock reset) for Recurrence->Death", "observed information", "the same hazard",
                  "tested whether anyone was cured", "reverse Kaplan-Meier"],
                 ["Cox", "zero-tail", "bootstrap", "Breslow", "excluded", "left-truncated"]),
        ("bootstrap", ["8 bootstrap resamples"], ["Wald"]),
        ("transplant", ["13 transitions", "zero-tail", "Breslow's"], ["starting points"]),
        ("no_cure", ["excluded 7 for missing covariates", "Efron's", "x1 for Remission->Death",
                     "log-normal accelerated failure time models for Remission->Death",
                     "We tested proportional hazards."], ["cure", "EM"]),
        ("flagged", ["No hazard was estimated for Remission->Lost", "for 1 coefficient"], []),
        ("no_errors", ["no covariates", "No standard errors"], ["Wald"]),
        ("monte_carlo", ["Monte Carlo EM", "values of x2 were imputed", "over 3 chains"],
                        ["observed information", "excluded"]),
        ("missing_times", ["time of 15 events was missing", "EM algorithm"], ["at random"]),
        ("missing_times_incidence", ["delta method"], ["Greenwood", "Nelson", "follow-up was"]),
        ("panel", ["exponential", "seen at visits"], ["Cox"]),
        ("fine_gray", ["Fine-Gray", "sandwich"], ["Cox"]),
        ("landmark", ["from time 8", "no Markov assumption"], ["Weibull", "covariates"]),
        ("odd_groups", ["Nelson-Aalen", "Each level of =arm", "Gray's test"], ["cure", "Weibull"]),
    ],
)  # fmt: skip
def test_the_methods_paragraph_is_true_of_this_fit(name, true, false):
    paragraph = methods_paragraph(document(name))
    assert [words for words in true if words not in paragraph] == []
    assert [words for words in false if words in paragraph] == []
