import io
import sys

from click.testing import CliRunner

from service.cli import main
from service.cli.terminal import say


def test_output_that_the_encoding_lacks_is_spelled_out(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw := io.BytesIO(), "cp1252"))
    say("é再")
    assert raw.getvalue().strip() == b"\xe9\\u518d"


def test_an_error_message_cannot_steer_the_terminal():
    outcome = CliRunner().invoke(main, ["fit", "data.csv", '{"\\u001b]0;title\\u0007": 1}'])
    assert outcome.exit_code == 2
    assert "unknown key" in outcome.stderr
    assert not {"\x1b", "\x07"} & set(outcome.stderr)
