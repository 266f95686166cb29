import io
import sys

from curelib.base.progress import Progress
from curelib.report.progress_bar import progress_display


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_log_gets_a_line_for_each_stage_and_not_for_each_iteration(capsys):
    with progress_display() as show:
        for iteration in range(1, 1000):
            show(Progress("fit", iteration, -12.345678))
        show(Progress("bootstrap", done=3, total=1000))
    assert capsys.readouterr() == (
        "",
        "Fit: iteration 1, log-likelihood -12.35\nBootstrap: 3 of 1,000 done\n",
    )


def test_a_terminal_gets_a_live_line_in_which_a_stage_is_not_markup(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    with progress_display() as show:
        show(Progress("[/red]", 7))
    assert "[/red]: iteration 7" in terminal.getvalue()
