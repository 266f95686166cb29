"""A zip of a result and all that made it, which can be checked and refitted offline."""

import hashlib
import io
import json
import os
import re
import zipfile
import zlib
from dataclasses import dataclass
from typing import Any

from curelib.analysis.analysis import Analysis
from curelib.analysis.life_tables import kept_life_table
from curelib.base.errors import InputError, Problem
from curelib.base.limits import DEFAULT_LIMITS, Limits
from curelib.base.progress import ProgressCallback, ignore_progress
from curelib.data.population.read import LifeTableSource
from curelib.result.document import ResultDocument
from curelib.result.editions import Editions
from curelib.result.provenance import model_sha256
from curelib.spec.model import ModelSpec
from curelib.spec.options import Options

CHECKSUMS, MODEL, OPTIONS, RESULT = "SHA256SUMS", "model.json", "options.json", "result.json"
MAX_DOCUMENT_BYTES = 2**28
_DATA = re.compile(r"data(\.[a-z0-9]{1,10}){0,2}")
_LIFE_TABLE = re.compile(r"life_table(\.[a-z0-9]{1,10}){0,2}")
_REMEDY = "Download the bundle again."


@dataclass(frozen=True)
class Bundle:
    """The content of a bundle whose files agree with their checksums and with the result."""

    data: bytes
    document: ResultDocument
    result_sha256: str  # to compare with the service's record, which a forger cannot rewrite
    life_table: bytes | None = None


def write_bundle(
    data: bytes,
    result: bytes,
    *,
    data_name: str = "",
    life_table: bytes | None = None,
    life_table_name: str = "",
) -> bytes:
    """The data, life table and result go in byte for byte. Equal inputs give an equal zip."""
    stored = json.loads(result)
    files = {
        f"data{_extension(data_name)}": data,
        MODEL: _pretty(stored["model"]),
        OPTIONS: _pretty(stored["provenance"]["options"]),
        RESULT: result,
    }
    if life_table is not None and stored.get("population"):
        files[f"life_table{_extension(life_table_name)}"] = life_table
    files[CHECKSUMS] = "".join(f"{_sha256(files[name])}  {name}\n" for name in files).encode()
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)  # undated
            entry.external_attr = 0o600 << 16  # patient data: unpacked for its owner alone
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED, compresslevel=1)
    return output.getvalue()


def _extension(name: str) -> str:
    found = re.search(r"(\.[a-z0-9]{1,10})?(\.(gz|bz2|xz|zip))?\Z", name.lower())
    return found[0] if found else ""


def read_bundle(
    source: bytes | str | os.PathLike[str], *, limits: Limits = DEFAULT_LIMITS
) -> Bundle:
    """Read in memory, and raise `InputError` naming each file that is not as it was written."""
    files = _unpack(source, limits)
    lines = files.pop(CHECKSUMS).decode("latin-1").splitlines()
    listed = {line[66:]: line[:64] for line in lines}  # as `sha256sum` writes them
    digests = {name: _sha256(content) for name, content in files.items()}
    _refuse(
        [
            f"{name} does not match its checksum"
            for name in files
            if listed.get(name) != digests[name]
        ]
    )
    document = ResultDocument.parse(_content(files, RESULT))
    data_name = next(filter(_DATA.fullmatch, files))
    provenance = document.provenance
    model = ModelSpec.parse(_content(files, MODEL))
    agreements = {
        data_name: digests[data_name] == provenance.data_sha256,
        MODEL: model == document.model and model_sha256(model) == provenance.model_sha256,
        OPTIONS: Options.parse(_content(files, OPTIONS)) == provenance.options,
    }
    table_name = next(filter(_LIFE_TABLE.fullmatch, files), "life_table")
    agreements[table_name] = digests.get(table_name) == provenance.life_table_sha256
    _refuse(
        [
            f"{name} is not what the result was made from"
            for name in agreements
            if not agreements[name]
        ]
    )
    return Bundle(files[data_name], document, digests[RESULT], files.get(table_name))


def rerun(
    document: ResultDocument,
    data: bytes,
    progress: ProgressCallback = ignore_progress,
    *,
    limits: Limits = DEFAULT_LIMITS,
    life_table: LifeTableSource | None = None,
) -> ResultDocument:
    """Fit the data afresh with the result's model and options, and repeat its bootstrap.

    Without the file of its `life_table`, the table is the one that the result keeps.
    """
    life_table = kept_life_table(document) if life_table is None else life_table
    options, editions = document.provenance.options, Editions.to_repeat(document)
    analysis = Analysis(
        data, document.model, options, limits=limits, editions=editions, life_table=life_table
    )
    fitted = analysis.run(progress)
    if document.bootstrap is None:
        return fitted
    return analysis.bootstrap(
        fitted, document.bootstrap.replicates, document.bootstrap.seed, progress
    )


def _unpack(source: bytes | str | os.PathLike[str], limits: Limits) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(
            io.BytesIO(source) if isinstance(source, bytes) else source
        ) as archive:
            entries = archive.infolist()
            _check_entries(entries, limits)
            return {entry.filename: _read(archive, entry) for entry in entries}
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeError):
        raise InputError(f"This is not a zip file, or it is damaged. {_REMEDY}") from None
    except OSError as error:
        raise InputError(f"Cannot read the bundle: {error.strerror}. Check the path.") from None


def _check_entries(entries: list[zipfile.ZipInfo], limits: Limits) -> None:
    roles = sorted("data" if _DATA.fullmatch(each.filename) else each.filename for each in entries)
    tables = list(filter(_LIFE_TABLE.fullmatch, roles))[:1]
    if roles != sorted([CHECKSUMS, "data", MODEL, OPTIONS, RESULT, *tables]):
        raise InputError(
            f"A bundle holds one data file, {MODEL}, {OPTIONS}, {RESULT}, {CHECKSUMS} and any life "
            f"table, and this zip does not. {_REMEDY}"
        )
    for entry in entries:
        limit = limits.bytes if _DATA.fullmatch(entry.filename) else MAX_DOCUMENT_BYTES
        if entry.file_size > limit:
            raise InputError(f"The bundle's {entry.filename} is over the limit of {limit:,} bytes.")
        # Other methods cannot be stopped at the stated size. The lowest flag is encryption.
        if (
            entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
            or entry.flag_bits & 1
        ):
            _refuse([f"{entry.filename} has been repacked"])


def _read(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    with archive.open(entry) as member:
        return member.read(entry.file_size)


def _refuse(faults: list[str]) -> None:
    if faults:
        raise InputError(Problem(f"The bundle's {fault}. {_REMEDY}") for fault in faults)


def _content(files: dict[str, bytes], name: str) -> dict[str, Any]:
    try:
        content = json.loads(files[name])
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):  # a string would be taken for a path
        raise InputError(f"The bundle's {name} is not a JSON object. {_REMEDY}")
    return content


def _pretty(content: Any) -> bytes:
    return (json.dumps(content, indent=2) + "\n").encode()


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
