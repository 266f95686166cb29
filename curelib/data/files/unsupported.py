"""Recognises formats that are not read, so that the refusal can name them."""

import re

from curelib.base.errors import InputError

_SIGNATURES = {
    "a PDF document": rb"%PDF",
    "an RTF document": rb"\{\\rtf",
    "JSON": rb"\s*[\[{]\s*[\"{\[]",
    "a web page": rb"(?i)\s*<(!doctype html|html|table)",
    "XML": rb"\s*<\?xml",
    "an SQLite database": rb"SQLite format 3",
    "an Access database": rb"\x00\x01\x00\x00Standard (Jet|ACE)",
    "a dBase table": rb"(?s)[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f].{3}\x00.{4}\x00\x00",
    "a Feather or Arrow file": rb"ARROW1|FEA1",
    "an HDF5 file": rb"\x89HDF",
    "a MATLAB file": rb"MATLAB \d",
    "a Python pickle": rb"\x80[\x02-\x05][\x95c(}\]]",
    "an SPSS portable file": rb"(?s).{0,200}SPSS PORT FILE",
    "a SAS CPORT file": rb"\*\*COMPRESSED\*\*",
    "a SAS catalogue": rb"\x00{12}\xc2\xea\x81\x63",
    "a 7-Zip archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a",
    "a Zstandard archive": rb"\x28\xb5\x2f\xfd",
    "a tar archive": rb"(?s).{257}ustar[\x00 ]",
    "an image": rb"\x89PNG|\xff\xd8\xff",
}


def refuse_if_unsupported(content: bytes) -> None:
    start = content[:1024].removeprefix(b"\xef\xbb\xbf")
    for name, signature in _SIGNATURES.items():
        if re.match(signature, start):
            raise not_read(name)


def not_read(name: str) -> InputError:
    return InputError(
        f"The file is {name}, which is not a table in a known format. Save the table as CSV, "
        "Excel, OpenDocument, Stata, SPSS, SAS, Parquet or an R data frame."
    )
