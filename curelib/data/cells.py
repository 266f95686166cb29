"""One column of a sheet, as numbers or as labels, with its missing values recognised."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api import types

from curelib.base.arrays import Bools, Floats, Ints
from curelib.data.numbers import DecimalMark, holds, parse_numbers
from curelib.data.sheet import Sheet
from curelib.spec.codes import loosely, spell
from curelib.spec.reading import Codes, ReadSettings

MISSING = -1
MISSING_SPELLINGS = frozenset(
    {"", ".", "NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "NULL"}
)
_PADDING = " \t\r\n\0\u00a0\u200b\u202f\u3000\ufeff"
_SECONDS_A_DAY = 86_400
_LARGEST = 1e100  # the largest number accepted; sums of its square are still finite


def trimmed(text: pa.Array) -> pa.Array:
    """Strip outer spaces. A look at the first and last bytes shows that most columns have none."""
    _, offsets, content = text.buffers()
    if not content:
        return text
    bounds = np.frombuffer(offsets, np.int64)[text.offset : text.offset + len(text) + 1]
    signed = np.frombuffer(content, np.int8)  # so that a byte beyond ASCII is below a space
    outer = (signed.take(edge, mode="clip").min(initial=127) for edge in (bounds, bounds - 1))
    return text if min(outer) > ord(" ") else pc.utf8_trim(text, _PADDING)


@dataclass(frozen=True)
class Cells:
    """One column of a sheet. Each view of it is computed when first used."""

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
            return self._cleaned(_arrow_text(self.series))
        codes, spellings = self._distinct
        return spellings.take(pa.array(codes, mask=codes == MISSING))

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
        codes, spellings = self._distinct
        return relabel(codes, [text and spell(text) for text in spellings.to_pylist()])

    @property
    def declared_levels(self) -> list[str]:
        """The levels in the order that the file gives them, if it gives one."""
        if self.value_labels:
            return list(dict.fromkeys(self.value_labels.values()))
        kind = self.series.dtype
        return list(map(spell, kind.categories)) if isinstance(kind, pd.CategoricalDtype) else []

    def at(self, rows: Ints) -> "Cells":
        return replace(self, series=self.series.iloc[rows])

    def shown(self, row: int) -> str:
        """A cell as a message quotes it."""
        value = self.series.iloc[row]
        return repr("" if pd.isna(value) is True else spell(value)[:60])

    @cached_property
    def _distinct(self) -> tuple[Ints, pa.Array]:
        """Each cell's position among the distinct values, and those values as cleaned text."""
        if isinstance(self.series.dtype, pd.StringDtype):
            encoded = _arrow_text(self.series).dictionary_encode()
            codes = np.asarray(pc.fill_null(encoded.indices, MISSING), dtype=np.intp)
            return codes, self._cleaned(encoded.dictionary)
        codes, seen = factorize(self.series)
        spellings = (spell(value).encode(errors="backslashreplace") for value in seen)
        return codes, self._cleaned(pa.array(spellings, pa.large_string()))

    def _cleaned(self, text: pa.Array) -> pa.Array:
        text = trimmed(text)
        missing = pc.is_in(text, pa.array(self.missing_spellings, text.type))
        if self.missing_codes:
            plain = pc.replace_substring_regex(pc.utf8_lower(text), r"^(-?\d+)[.,]0+$", r"\1")
            spellings = {spell(code).lower() for code in self.missing_codes}
            spellings |= {spelling.replace(".", ",") for spelling in spellings}
            missing = pc.or_(missing, pc.is_in(plain, pa.array(spellings, text.type)))
        return pc.if_else(missing, None, text) if pc.any(missing).as_py() else text

    @cached_property
    def _typed(self) -> Floats:
        series = self.series
        if types.is_timedelta64_dtype(series.dtype):
            series = series.dt.total_seconds() / _SECONDS_A_DAY
        values = series.to_numpy(dtype=np.float64, na_value=np.nan)
        if codes := numeric_codes(self.missing_codes):
            return np.where(np.isin(values, codes), np.nan, values)
        return values

    @cached_property
    def _parsed(self) -> tuple[Floats, Bools]:
        return parse_numbers(self.text, self.decimal)


def _arrow_text(series: pd.Series) -> pa.Array:
    return pa.chunked_array(pa.array(series)).combine_chunks().cast(pa.large_string())


def factorize(series: pd.Series) -> tuple[Ints, list[object]]:
    try:
        codes, seen = pd.factorize(series)
    except (TypeError, NotImplementedError):  # cells that are lists or dictionaries
        codes, seen = pd.factorize(series.astype(object).map(str))
    return codes, seen.tolist()


def relabel(codes: Ints, names: Sequence[str | None]) -> tuple[Ints, list[str]]:
    """Merge the codes that have equal names, and give those named None the code `MISSING`."""
    distinct = [name for name in dict.fromkeys(names) if name is not None]
    position: dict[str | None, int] = {name: number for number, name in enumerate(distinct)}
    return recode(codes, [position.get(name, MISSING) for name in names]), distinct


def recode(codes: Ints, meanings: list[int], missing: int = MISSING) -> Ints:
    """What each cell means, given what each distinct spelling means."""
    return np.array([*meanings, missing], dtype=np.intp)[codes]


def numeric_codes(codes: Codes) -> list[float]:
    spellings = pa.array([spell(code) for code in codes], pa.large_string())
    values = parse_numbers(spellings, DecimalMark("."))[0] if codes else ()
    return [value for value in values if not np.isnan(value)]
