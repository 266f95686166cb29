"""Arguments of commands that name files: JSON documents to read, and places to write to."""

import json
import os
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from curelib.base.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

OUTPUT = click.Path(dir_okay=False, path_type=Path)
TABLE_SUFFIXES = (".csv", ".xlsx")


def json_argument(text: str, name: str) -> Any:
    """Parse inline JSON. Any other text is returned as a path, for `Document.parse` to read."""
    if not text.lstrip().startswith(("{", "[")) or os.path.isfile(text):
        return text
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        reason = f"{error.msg} at character {error.pos + 1}"
    except (ValueError, RecursionError):
        reason = "it is nested too deeply or has too long a number"
    raise InputError(
        f"{name} is not valid JSON: {reason}. Put keys in double quotes and the whole in single "
        "quotes, or save it to a file and give the path."
    )


def json_text(content: Any, indent: int | None = None) -> str:
    """Strict JSON in ASCII, so that it is safe on any terminal and in any pipe."""
    return json.dumps(content, allow_nan=False, indent=indent)


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[str]) -> None:
    """Refuse, before any work is done, outputs that cannot be written or that are inputs."""
    taken = {os.path.realpath(path) for path in inputs}
    for path in filter(None, outputs):
        if os.path.realpath(path) in taken:
            raise InputError(f"{path} is an input, or is written twice. Choose another name.")
        taken.add(os.path.realpath(path))
        place = path if os.path.exists(path) else path.parent
        if not (os.path.isdir(path.parent) and os.access(place, os.W_OK)):
            raise InputError(f"Cannot write {path}. Check that its folder exists and is yours.")


def suffix_of(path: Path, allowed: Collection[str]) -> str:
    if path.suffix.lower() not in allowed:
        raise InputError(f"The ending of {path} sets its format: use {' or '.join(allowed)}.")
    return path.suffix.lower()


def write_file(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    click.echo(f"Wrote {str(path)!r}", err=True)


def write_table(path: Path, frame: "DataFrame") -> None:
    from curelib.report.export import to_csv, to_excel

    write_file(path, (to_csv if suffix_of(path, TABLE_SUFFIXES) == ".csv" else to_excel)(frame))
