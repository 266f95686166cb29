"""A validation's summary, figures and files show its numbers, under the model's labels."""

import docx
import pytest

import curelib
from tests import cohorts

LABEL = "<b>Relapse</b> $x$"


@pytest.fixture(scope="module")
def validation():
    frame, model = cohorts.illness_death(300, baseline="cox")
    model |= {"labels": {"Recurrence": LABEL}, "data": model["data"] | {"unit": "months"}}
    result = curelib.fit(frame, model, starts=1, variance="none")
    return result.validate(times=[12, 24], folds=2, against="no_cure")


def test_the_summary_leads_with_the_verdict_and_has_each_score(validation):
    text, first = validation.summary(), validation.document.scores[0]
    assert text.startswith("Verdict: ")
    assert f"{first.auc:.3f} ({first.auc_lower:.3f} to {first.auc_upper:.3f})" in text
    assert f"{validation.document.difference[0].other:.4f}" in text
    assert "By time (months)" in text
    assert LABEL in text


def test_the_calibration_figure_draws_each_risk_group(validation):
    panel, groups = validation.plot().axes[0], validation.calibration.head(5)
    points = panel.lines[0].get_xydata()
    assert points == pytest.approx(groups[["mean_predicted", "observed"]].to_numpy())
    assert panel.get_title("left").endswith("by 12 months")


@pytest.mark.parametrize("score", ["brier", "auc"])
def test_a_score_is_drawn_beside_that_of_the_other_model(validation, score):
    own, _, other = validation.plot(score).axes[0].lines
    rows = validation.difference.query("score == @score and state == 'Recurrence'")
    assert own.get_xydata() == pytest.approx(rows[["time", "own"]].to_numpy())
    assert other.get_xydata() == pytest.approx(rows[["time", "other"]].to_numpy())


def test_files_follow_their_endings_and_keep_labels_as_text(validation, tmp_path):
    for name in ("all.html", "tables.docx"):
        validation.export(tmp_path / name)
    page = (tmp_path / "all.html").read_text()
    assert "&lt;b&gt;Relapse" in page
    assert "<b>Relapse" not in page
    assert "Gerds TA" in page
    assert docx.Document(tmp_path / "tables.docx").tables[0].cell(1, 0).text == LABEL
    validation.export(tmp_path / "auc.png", figure="auc")
    assert (tmp_path / "auc.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(curelib.InputError, match="it has calibration, brier, auc"):
        validation.plot("roc")
