"""A validation in words and displayed tables, which its summary, page and exports share."""

from collections.abc import Iterator, Sequence

from curelib.base.listing import counted
from curelib.data.time_scale import TimeScale
from curelib.report import wording
from curelib.report.labels import Labels
from curelib.report.tables import DisplayTable, without_repeats
from curelib.result.validation import StateAtHorizon, ValidationDocument

TITLES = {
    "external": "Validation on other data",
    "cross_validation": "Cross-validation",
    "apparent": "Scores on the fitted data",
}
RIVALS = {"no_cure": "Without cure", "result": "The other fit"}
SCORES = {"brier": "Brier score", "auc": "AUC"}


def labels_of(document: ValidationDocument) -> Labels:
    return Labels(document.labels, TimeScale(document.unit, document.shown_unit))


def facts(document: ValidationDocument) -> str:
    """Who was scored, and from when."""
    settings = document.settings
    start = labels_of(document).time.text(settings.landmark)
    sentence = f"Risks were predicted from {start} for {counted(document.subjects, 'subject')}"
    if settings.folds:
        return f"{sentence} in {settings.folds} folds, each fold by a fit to the others."
    return f"{sentence}."


def methods(document: ValidationDocument) -> str:
    sentences = [
        facts(document),
        "For entry into each state, we scored them by the Brier score (Gerds and Schumacher, 2006) "
        "and the time-dependent AUC (Blanche and others, 2013), weighted by the inverse of the "
        "Kaplan-Meier probability of being uncensored. The null model predicts the Aalen-Johansen "
        "risk for everyone.",
        f"Calibration was assessed in up to {document.settings.groups} groups of predicted risk.",
        "Standard errors are the infinitesimal jackknife, with the fitted models held fixed.",
    ]
    if document.weighted:
        sentences.append("Subjects were counted by their case weights.")
    if document.clusters:
        sentences.append(f"The errors allow for {counted(document.clusters, 'cluster')}.")
    if document.against:
        rival = "the same model without cure" if document.against == "no_cure" else "another fit"
        sentences.append(f"Scores were compared with those of {rival}, on the same subjects.")
    return " ".join(sentences)


def validation_tables(document: ValidationDocument) -> list[DisplayTable]:
    labels = labels_of(document)
    tables = [*_difference(document, labels), *_scores(document, labels)]
    return [*tables, _calibration(document, labels)]


def _scores(document: ValidationDocument, labels: Labels) -> Iterator[DisplayTable]:
    cells = [
        [
            f"{one.events:,} of {one.n:,}",
            wording.percent(one.mean_predicted),
            wording.percent(one.observed),
            _with_limits(one.auc, one.auc_lower, one.auc_upper),
        ]
        for one in document.scores
    ]
    columns = ["Seen to enter", "Mean predicted", "Observed", "AUC (95% interval)"]
    note = (
        "The AUC is the chance that a subject who entered the state had a higher predicted risk "
        "than one who did not; 0.5 is no better than a guess. Observed risks allow for censoring."
    )
    yield _by_horizon("Risks and discrimination", document.scores, columns, cells, note, labels)
    cells = [
        [
            _with_limits(one.brier, one.brier_lower, one.brier_upper),
            f"{one.null_brier:.3f}",
            _with_limits(
                one.brier_less_null, one.brier_less_null_lower, one.brier_less_null_upper, 4
            ),
        ]
        for one in document.scores
    ]
    columns = ["Brier score (95% interval)", "Null model", "Difference (95% interval)"]
    note = "Lower is better. The null model predicts the observed risk for everyone."
    yield _by_horizon("Prediction error", document.scores, columns, cells, note, labels)


def _difference(document: ValidationDocument, labels: Labels) -> Iterator[DisplayTable]:
    if not document.against:
        return
    rival = RIVALS[document.against]
    columns = ["This fit", rival, "Difference (95% interval)", "p"]
    for score, name in SCORES.items():
        rows = [one for one in document.difference if one.score == score]
        cells = [
            [
                f"{one.own:.4f}",
                f"{one.other:.4f}",
                _with_limits(one.difference, one.lower, one.upper, 4),
                wording.p_value(one.p),
            ]
            for one in rows
        ]
        side = "below" if score == "brier" else "above"
        note = f"This fit predicts better where the whole interval lies {side} 0."
        title = f"{name}: this fit against {'one ' * (rival == RIVALS['no_cure'])}{rival.lower()}"
        yield _by_horizon(title, rows, columns, cells, note, labels)


def _calibration(document: ValidationDocument, labels: Labels) -> DisplayTable:
    cells = [
        [
            str(one.group),
            f"{one.n:,}",
            wording.percent(one.mean_predicted),
            wording.percent_with_interval(one.observed, one.lower, one.upper)
            + ("" if one.followed else " *"),
        ]
        for one in document.calibration
    ]
    columns = ["Risk group", "Subjects", "Mean predicted", "Observed (95% interval)"]
    note = "Group 1 has the lowest predicted risks."
    if not all(one.followed for one in document.calibration):
        note += " * The group's follow-up ends earlier, so its observed risk is too low."
    return _by_horizon("Calibration", document.calibration, columns, cells, note, labels)


def _by_horizon(
    title: str,
    horizons: Sequence[StateAtHorizon],
    columns: list[str],
    cells: list[list[str]],
    note: str,
    labels: Labels,
) -> DisplayTable:
    rows = [
        [labels.name(one.state), labels.time.number(one.time), *own]
        for one, own in zip(horizons, cells, strict=True)
    ]
    headings = ["Entry into", labels.time.heading("By time"), *columns]
    return DisplayTable(title, headings, without_repeats(rows, 2), note, labels=2)


def _with_limits(
    estimate: float | None, lower: float | None, upper: float | None, decimals: int = 3
) -> str:
    if estimate is None:
        return wording.NO_VALUE
    limits = "" if lower is None else f" ({lower:.{decimals}f} to {upper:.{decimals}f})"
    return f"{estimate:.{decimals}f}{limits}"
