import io
import sys

from service.cli.terminal import say


def test_output_that_the_encoding_lacks_is_spelled_out(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw := io.BytesIO(), "cp1252"))
    say("é再")
    assert raw.getvalue().strip() == b"\xe9\\u518d"
