"""The manual's examples run, its links lead somewhere, and its lists are whole."""

import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

import curelib
from service.cli import main
from tests.manual import ROOT, examples

MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in examples("docs/tutorial.md"):
        if language == "python":
            exec(code, names)
            continue
        for command in re.split(r"^curelib ", code, flags=re.MULTILINE)[1:]:
            outcome = CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)
            assert outcome.exit_code == 0, outcome.output

    # What the prose says of the output.
    document = names["result"].document
    assert document.warnings == []
    assert document.cure.fraction.lower < 0.54 < document.cure.fraction.upper
    chemotherapy = document.coefficients[1]
    assert 0 < chemotherapy.lower < names["truth"]["cure"][chemotherapy.term] < chemotherapy.upper
    assert names["later"].cure_probability > names["at_surgery"].cure_probability + 0.1
    assert {"report.html", "outlook.png", "analysis.zip"} < {path.name for path in Path().iterdir()}


def test_the_example_of_net_survival(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in examples("docs/methods/net-survival.md", "python"):
        exec(code, names)
    fraction = names["result"].document.cure.fraction
    assert fraction.lower < 0.45 < fraction.upper
    assert names["net"].tables["net_survival"]["estimate"].iloc[-1] == pytest.approx(0.45, abs=0.03)
    assert names["outlook"].survival < names["outlook"].net_survival


def anchors(page):
    text = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", text, flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_leads_to_every_page():
    readme = (ROOT / "README.md").read_text()
    pages = [page for page in PAGES[1:] if page.name != "index.md"]  # the site's own front page
    assert [page.name for page in pages if f"({page.relative_to(ROOT)})" not in readme] == []


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs/reference.md").read_text()
    assert set(re.findall(r"^::: curelib\.(\w+)$", reference, re.MULTILINE)) == set(curelib.__all__)


def test_every_warning_is_explained_and_every_explained_one_exists():
    source = "".join(path.read_text() for path in (ROOT / "curelib").rglob("*.py"))
    raised = set(re.findall(r'(?:code=|\.warn\(\s*)"(\w+)"', source))
    first_cells = re.findall(
        r"^\| (`.*?) \|", (ROOT / "docs/warnings.md").read_text(), re.MULTILINE
    )
    assert set(re.findall(r"`(\w+)`", " ".join(first_cells))) == raised
