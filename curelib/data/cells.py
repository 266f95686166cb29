"""One column of a sheet, as numbers or as labels, with its missing values recognised."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api import types

from curelib.arrays import Bools, Floats, Ints
from curelib.data.numbers import DecimalMark, holds, parse_numbers
from curelib.data.sheet import Sheet
from curelib.spec.codes import loosely, spell
from curelib.spec.reading import Codes, ReadSettings

MISSING = -1
MISSING_SPELLINGS = frozenset(
    {"", ".", "NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "NULL", "null"}
)
_PADDING = " \t\r\n\0\u00a0\u200b\u202f\u3000\ufeff"
_LARGEST = 1e100  # its square, summed over any cohort, is still finite


def trimmed(text: pa.Array) -> pa.Array:
    return pc.utf8_trim(text, _PADDING)


@dataclass(frozen=True)
class Cells:
    name: str
    series: pd.Series
    missing_codes: Codes
    missing_spellings: frozenset[str]
    value_labels: dict[str, str]
    decimal: DecimalMark

    @classmethod
    def of(
        cls, sheet: Sheet, position: int, settings: ReadSettings, *, is_id: bool = False
    ) -> "Cells":
        name, reading = sheet.names[position], sheet.reading
        labels = sheet.value_labels.get(name, {})
        declared = settings.missing_values
        if isinstance(declared, dict):
            own = (codes for key, codes in declared.items() if position in sheet.positions(key))
            declared = sum(own, ())
        wanted = set(map(loosely, declared))
        declared += tuple(code for code, label in labels.items() if loosely(label) in wanted)
        return cls(
            name,
            sheet.frame.iloc[:, position],
            () if is_id else declared,
            MISSING_SPELLINGS - set(map(spell, settings.not_missing)) | {""},
            labels,
            DecimalMark(settings.decimal, reading.decimal, reading.delimiter in (None, ",")),
        )

    @cached_property
    def is_typed_number(self) -> bool:
        kind = self.series.dtype
        is_real = types.is_numeric_dtype(kind) and not types.is_complex_dtype(kind)
        return is_real or types.is_timedelta64_dtype(kind)

    @cached_property
    def text(self) -> pa.Array:
        """Every cell without its outer spaces, and null where it is missing."""
        if isinstance(self.series.dtype, pd.StringDtype):
            text = pa.chunked_array(pa.array(self.series)).combine_chunks().cast(pa.large_string())
        else:
            codes, seen = factorize(self.series)
            text = pa.array(map(spell, seen), pa.large_string())
            text = text.take(pa.array(codes, mask=codes == MISSING))
        text = trimmed(text)
        missing = pc.is_in(text, pa.array(self.missing_spellings, text.type))
        if self.missing_codes:
            plain = pc.replace_substring_regex(pc.utf8_lower(text), r"^(-?\d+)[.,]0+$", r"\1")
            spellings = {spell(code).lower() for code in self.missing_codes}
            spellings |= {spelling.replace(".", ",") for spelling in spellings}
            missing = pc.or_(missing, pc.is_in(plain, pa.array(spellings, text.type)))
        return pc.if_else(missing, None, text) if pc.any(missing).as_py() else text

    @cached_property
    def present(self) -> Bools:
        return ~np.isnan(self._typed) if self.is_typed_number else holds(self.text.is_valid())

    @cached_property
    def numbers(self) -> Floats:
        """NaN where a cell is missing, is no usable number, or is `ambiguous`."""
        values = self._typed if self.is_typed_number else self._parsed[0]
        too_large = np.abs(values) > _LARGEST
        return np.where(too_large, np.nan, values) if too_large.any() else values

    @property
    def ambiguous(self) -> Bools:
        """Cells like 1.234, in a file that does not show its decimal mark."""
        return np.zeros(len(self.series), dtype=bool) if self.is_typed_number else self._parsed[1]

    @cached_property
    def labels(self) -> tuple[Ints, list[str]]:
        """Each cell's position among the distinct spellings, or `MISSING`, and the spellings."""
        if self.is_typed_number:
            codes, seen = pd.factorize(self._typed)
            return codes, [spell(value) for value in seen]
        encoded = self.text.dictionary_encode()
        codes = np.asarray(pc.fill_null(encoded.indices, MISSING), dtype=np.intp)
        return relabel(codes, [spell(value) for value in encoded.dictionary.to_pylist()])

    def at(self, rows: Ints) -> "Cells":
        return replace(self, series=self.series.iloc[rows])

    def shown(self, row: int) -> str:
        """A cell as a message quotes it."""
        value = self.series.iloc[row]
        return repr("" if pd.isna(value) is True else spell(value)[:60])

    @cached_property
    def _typed(self) -> Floats:
        series = self.series
        if types.is_timedelta64_dtype(series.dtype):
            series = series / pd.Timedelta(days=1)
        values = series.to_numpy(dtype=np.float64, na_value=np.nan)
        if codes := numeric_codes(self.missing_codes):
            return np.where(np.isin(values, codes), np.nan, values)
        return values

    @cached_property
    def _parsed(self) -> tuple[Floats, Bools]:
        return parse_numbers(self.text, self.decimal)


def factorize(series: pd.Series) -> tuple[Ints, list[object]]:
    try:
        codes, seen = pd.factorize(series)
    except (TypeError, NotImplementedError):  # cells that are lists or dictionaries
        codes, seen = pd.factorize(series.astype(object).map(str))
    return codes, seen.tolist()


def relabel(codes: Ints, names: list[str]) -> tuple[Ints, list[str]]:
    """Codes and names in which equal names have become one."""
    position = {name: number for number, name in enumerate(dict.fromkeys(names))}
    return recode(codes, [position[name] for name in names]), list(position)


def recode(codes: Ints, meanings: list[int], missing: int = MISSING) -> Ints:
    """What each cell means, given what each distinct spelling means."""
    return np.array([*meanings, missing], dtype=np.intp)[codes]


def numeric_codes(codes: Codes) -> list[float]:
    spellings = pa.array([spell(code) for code in codes], pa.large_string())
    values = parse_numbers(spellings, DecimalMark("."))[0] if codes else ()
    return [value for value in values if not np.isnan(value)]
