"""Settings that say how a file is written, for use when the file itself does not say."""

import codecs
from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    Field,
    StrictBool,
    StrictFloat,
    StrictInt,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from curelib.spec.base import Document


def _one_message(advice: str) -> WrapValidator:
    """Report one message, where pydantic would give one for each type of a union."""

    def validate(value: object, handler: ValidatorFunctionWrapHandler) -> object:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(advice) from None

    return WrapValidator(validate)


Column = Annotated[str, Field(min_length=1, max_length=500)]
Code = Annotated[
    StrictBool | StrictInt | StrictFloat | Annotated[str, Field(max_length=500)],
    _one_message("give a number or a text."),
]
Codes = Annotated[tuple[Code, ...], Field(max_length=1000)]
OneOrMoreCodes = Annotated[Code | Codes, _one_message("give a number, a text, or a list of them.")]
MissingCodes = Annotated[
    Codes | dict[Column, Codes],
    _one_message('give a list of codes, or a list for each column, as in {"age": [99]}.'),
]
DateOrder = Literal["dmy", "mdy", "ymd"]
Decimal = Literal[".", ","]
DateEpoch = Literal["excel", "excel_1904", "sas", "stata", "spss", "r"]

# Python also counts transformations such as zlib and punycode as encodings.
_CHARACTER_SETS = (
    *("ascii", "utf-8", "utf-16", "utf-32", "cp", "iso8859", "mac-", "koi8"),
    *("shift_jis", "euc_", "gb", "big5"),
)


def _known_encoding(name: str) -> str:
    try:
        if codecs.lookup(name).name.startswith(_CHARACTER_SETS):
            return name
    except (LookupError, ValueError):
        pass
    raise ValueError(f"{name!r} is not an encoding; use a name such as utf-8, utf-16 or cp1250.")


def _usable_delimiter(delimiter: str) -> str:
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter.isalnum():
        raise ValueError('give one character, such as ",", ";" or "\\t".')
    if delimiter in '"\r\n\0':
        raise ValueError("a quote or a line end cannot separate columns.")
    return delimiter


class ReadSettings(Document):
    """How to read a file. A setting that is left out is detected from the file."""

    encoding: Annotated[str, Field(max_length=40), AfterValidator(_known_encoding)] | None = None
    delimiter: Annotated[str, AfterValidator(_usable_delimiter)] | None = None
    decimal: Decimal | None = None
    header_row: int | None = Field(None, ge=1, le=1000, description="The row of column names.")
    sheet: Column | None = Field(None, description="A workbook's sheet, or an R file's object.")
    missing_values: MissingCodes = Field(
        (), description="More codes for a missing value: for all columns, or by column."
    )
    not_missing: Codes = Field((), description='Spellings such as "NA" that are real values.')
    date_order: DateOrder | None = None
    date_epoch: DateEpoch | None = Field(
        None, description="The program whose day count a date written as a bare number uses."
    )
    partial_dates: Literal["error", "mid_month"] = Field(
        "error", description="What a date with a year and a month, but no day, stands for."
    )
    first_year: int = Field(
        1969, ge=1800, le=2100, description="The earliest year that two digits stand for."
    )
