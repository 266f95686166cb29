import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import curelib
from curelib.analysis.bundle import write_bundle
from service.cli import main
from tests import cohorts
from tests.report.fits import oddly_named

FRAME, MODEL = cohorts.illness_death(150)
FIT = ("fit", "data.csv", "model.json")
OPTIONS = ("--options", '{"starts": 1, "seed": 5}')
QUERY = {"covariates": {"x1": 0.5, "x2": 0}, "times": [10, 30]}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("data.csv", index=False)
    Path("model.json").write_text(json.dumps(MODEL))


@pytest.fixture
def saved():
    result = curelib.fit("data.csv", MODEL, starts=1, seed=5)
    result.save("result.json")
    return result


def run(*arguments, status=0):
    outcome = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert outcome.exit_code == status, outcome.output
    return outcome


def test_fit_prints_the_summary_and_its_progress_apart(saved):
    outcome = run(*FIT, *OPTIONS)
    assert outcome.stdout == saved.summary() + "\n"
    assert outcome.stderr.startswith("Fit: iteration")


def test_fit_json_is_the_librarys_document_bootstrapped_with_the_options_seed(saved):
    outcome = run(*FIT, *OPTIONS, "--bootstrap", "4", "--json")
    assert json.loads(outcome.stdout, parse_constant=pytest.fail) == saved.bootstrap(4, 5).to_dict()
    assert "Warning (bootstrap_few_replicates)" in outcome.stderr


def test_json_arguments_may_be_inline_or_paths(saved):
    Path("options.json").write_text(OPTIONS[1], encoding="utf-16")
    outcome = run("fit", "data.csv", json.dumps(MODEL), "--options", "options.json", "--json")
    assert json.loads(outcome.stdout) == saved.to_dict()


def test_fit_saves_the_result_and_the_patients_rows(saved):
    run(*FIT, *OPTIONS, "-o", "out.json", "--subjects", "s.csv", "--extended-long", "e.xlsx")
    assert curelib.load("out.json").document == saved.document
    posterior = "posterior_cure_probability"
    assert pd.read_csv("s.csv")[posterior].tolist() == pytest.approx(
        saved.subjects()[posterior].tolist()
    )
    assert pd.read_excel("e.xlsx", engine="openpyxl").shape == saved.extended_long().shape


def test_users_text_is_neither_markup_nor_escapes_nor_formulas():
    frame, model = oddly_named()
    frame.to_csv("data.csv", index=False)
    arguments = ["fit", "data.csv", json.dumps(model), *OPTIONS, "--subjects", "s.csv"]
    printed = CliRunner().invoke(main, arguments, color=True).output
    assert "_Dead & [red]" in printed
    assert "\\x1b[2J" in printed
    assert "\x1b" not in printed
    assert pd.read_csv("s.csv")["id"].str.startswith("'=").all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("fit", "absent.csv", "model.json"), "Cannot read absent.csv"),
        (("fit", "data.csv", "absent.json"), "Cannot read absent.json"),
        (("fit", "data.csv", "data.csv"), "not valid JSON"),
        ((*FIT, "--options", "{seed: 1}"), "--options is not valid JSON"),
        ((*FIT, "--options", "[" * 5000), "--options is not valid JSON"),
        ((*FIT, "--options", "[1]"), "dictionary"),
        ((*FIT, "--options", '{"sead": 1}'), "Did you mean 'seed'"),
        ((*FIT, "--bootstrap", "1"), "--bootstrap"),
        ((*FIT, "-o", "data.csv"), "is an input"),
        ((*FIT, "-o", "absent/result.json"), "Cannot write"),
        ((*FIT, "-o", "data.csv/result.json"), "Cannot write"),
        ((*FIT, "--subjects", "s.txt"), "use .csv or .xlsx"),
        ((*FIT, "--subjects", "s.csv", "--options", '{"method": "fine_gray"}'), "Only a cure fit"),
        (("predict", "model.json", "{}"), "RESULT is not a result"),
        (("init", "absent.csv"), "Cannot read absent.csv"),
        (("verify", "data.csv"), "not a zip"),
    ],
)
def test_bad_input_exits_2_with_a_message_before_any_work(arguments, message):
    outcome = run(*arguments, status=2)
    assert message in outcome.stderr
    assert "iteration" not in outcome.stderr
    assert outcome.stdout == ""


def test_predict_gives_the_librarys_answer_also_from_a_served_result(saved):
    answer = saved.predict(QUERY)
    Path("served.json").write_text(json.dumps(saved.to_dict() | {"version": 1, "sha256": "0"}))
    outcome = run("predict", "served.json", json.dumps(QUERY), "--json")
    assert json.loads(outcome.stdout) == answer.to_dict()
    Path("query.json").write_text(json.dumps(QUERY))
    assert (
        f"cure: {answer.cure_probability:.1%}" in run("predict", "result.json", "query.json").stdout
    )


def test_predict_averages_over_a_file_and_refuses_a_bad_query(saved):
    query = '{"times": [10], "intervals": false}'
    outcome = run("predict", "result.json", query, "--cohort", "data.csv", "--json")
    average = json.loads(outcome.stdout)["cure_probability"]
    assert average == pytest.approx(saved.document.cure.fraction.estimate)
    assert "x1" in run("predict", "result.json", query, status=2).stderr


def test_check_counts_events_and_lists_every_problem():
    printed = " ".join(run("check", "data.csv", "model.json").stdout.split())
    assert f"Remission->Recurrence 150 {FRAME['rec'].sum()} 4" in printed
    assert "No problems" in printed
    flawed = FRAME.copy()
    flawed.loc[3, "death"], flawed.loc[8, "rec_time"] = 2, -1
    flawed.to_csv("data.csv", index=False)
    outcome = run("check", "data.csv", "model.json", "--json", status=2)
    problems = json.loads(outcome.stdout)["problems"]
    assert {problem["column"] for problem in problems} == {"death", "rec_time"}
    assert all(problem["message"] in outcome.stderr for problem in problems)


def test_init_prints_a_model_that_check_accepts():
    Path("draft.json").write_text(run("init", "data.csv").stdout)
    assert json.loads(run("check", "data.csv", "draft.json", "--json").stdout)["valid"]


def test_report_writes_the_page_a_figure_or_a_table(saved):
    run("report", "result.json")
    assert saved.document.provenance.data_sha256 in Path("result.html").read_text(encoding="utf-8")
    run("report", "result.json", "--figure", "states", "-o", "states.png")
    assert Path("states.png").read_bytes().startswith(b"\x89PNG")
    run("report", "result.json", "--table", "coefficients", "-o", "c.csv")
    assert pd.read_csv("c.csv")["term"].tolist() == saved.coefficients["term"].tolist()
    for arguments, message in {
        ("--table", "x", "-o", "x.csv"): "it has coefficients",
        ("--figure", "states"): "--output",
        ("--figure", "states", "-o", "x.jpg"): "use .svg, .png or .pdf",
        ("-o", "x.png"): "The report is HTML",
    }.items():
        assert message in run("report", "result.json", *arguments, status=2).stderr


def test_verify_refits_a_bundle_and_exits_1_if_its_result_is_not_what_the_data_give(saved):
    run(*FIT, *OPTIONS, "--bootstrap", "3", "--bundle", "good.zip")
    assert "The refit matches" in run("verify", "good.zip").stdout
    forged = saved.to_dict()
    forged["coefficients"][1]["estimate"] += 0.01
    content = write_bundle(Path("data.csv").read_bytes(), json.dumps(forged).encode())
    Path("forged.zip").write_bytes(content)
    assert json.loads(run("verify", "forged.zip", "--no-refit", "--json").stdout)["refit"] is None
    assert "coefficients.1.estimate" in run("verify", "forged.zip", status=1).stdout


def test_help_loads_nothing_heavy():
    script = (
        "import sys; from service.cli import main\n"
        "main(['fit', '--help'], standalone_mode=False)\n"
        "print({'numpy', 'pydantic', 'rich', 'flask'} & set(sys.modules))"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert printed.stdout.splitlines()[-1] == "set()"
