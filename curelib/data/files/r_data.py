"""R data frames in .rds and .RData files, through rdata, which runs none of their code."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import rdata
from rdata.parser import RObjectType

from curelib.base.limits import Limits
from curelib.data.cells import relabel
from curelib.data.epochs import date_column
from curelib.data.files import layout
from curelib.data.report import Reading
from curelib.data.sheet import Sheet
from curelib.spec.codes import spell
from curelib.spec.reading import ReadSettings

Convert = Callable[[Any], Any]  # from a parsed R object to a Python value

_NOT_PLAIN = "is a matrix, a list or another R object that has no single value for each row"


def read(content: bytes, settings: ReadSettings, limits: Limits) -> Sheet:
    """Columns are converted one at a time, so that one odd column or object stops nothing."""
    convert = partial(
        rdata.conversion.convert,
        constructor_dict=_CLASSES,
        default_encoding=settings.encoding or "utf-8",
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # rdata warns of classes that it does not know
        parsed = rdata.parser.parse_data(content, altrep_constructor_dict=_bounded(limits))
        frames = _data_frames(parsed.object, convert)
        name, notes = layout.choose_table(list(frames), settings)
        reading = Reading(
            format="r", sheet=name or None, sheets=list(filter(None, frames)), notes=notes
        )
        return _sheet(frames[name], convert, reading)


def _entries(pairlist: Any) -> dict[str, Any]:
    """The unconverted values of a pairlist, in which R keeps attributes and saved objects."""
    entries = {}
    while pairlist is not None and pairlist.info.type == RObjectType.LIST:
        symbol = pairlist.tag.referenced_object or pairlist.tag
        entries[symbol.value.value.decode(errors="replace")], pairlist = pairlist.value
    return entries


def _attribute(item: Any, name: str, convert: Convert) -> list[Any]:
    value = _entries(item.attributes).get(name)
    return [] if value is None else np.ravel(convert(value)).tolist()


def _data_frames(root: Any, convert: Convert) -> dict[str, Any]:
    """The data frames that a file holds: alone, as saved objects, or in a named list."""

    def is_frame(item: Any) -> bool:
        return "data.frame" in _attribute(item, "class", convert)

    objects = {"": root} if is_frame(root) else _entries(root)
    if not objects and root.info.type == RObjectType.VEC:
        objects = dict(zip(_attribute(root, "names", convert), root.value, strict=False))
    return {name: item for name, item in objects.items() if is_frame(item)}


def _sheet(frame: Any, convert: Convert, reading: Reading) -> Sheet:
    names = list(map(spell, _attribute(frame, "names", convert)))
    columns = [_plain_column(item, convert) for item in frame.value]
    size = max((len(column) for column in columns if column is not None), default=0)
    empty = pd.Series(np.full(size, np.nan))
    table = pd.DataFrame({n: empty if own is None else own for n, own in enumerate(columns)})
    named = list(zip(names, columns, frame.value, strict=True))
    labels = {name: _attribute(item, "label", convert) for name, _, item in named}
    return replace(
        Sheet.of_frame(table.set_axis(names, axis="columns"), reading),
        value_labels={
            name: own.attrs["labels"] for name, own, _ in named if own is not None and own.attrs
        },
        column_labels={name: spell(own[0]) for name, own in labels.items() if len(own) == 1},
        unreadable={name: _NOT_PLAIN for name, own, _ in named if own is None},
        epoch="r",
    )


def _plain_column(item: Any, convert: Convert) -> pd.Series | None:
    """None unless the column has one number, text or date for each row."""
    if item.info.type == RObjectType.VEC or _attribute(item, "dim", convert)[1:] not in ([], [1]):
        return None
    try:
        return _series(convert(item))
    except (ValueError, TypeError, LookupError, OverflowError, NotImplementedError):
        return None


def _bounded(limits: Limits) -> dict[bytes, Any]:
    """R stores 1:n in a few bytes, whatever n is, so sequences count against the limits."""
    constructors = dict(rdata.parser.DEFAULT_ALTREP_MAP)
    lengths: list[int] = []

    def checked(construct: Any) -> Any:
        def sequence(state: Any) -> Any:
            lengths.append(int(state.value[0]))
            layout.check_size(max(lengths), len(lengths), limits)
            return construct(state)

        return sequence

    for name in (b"compact_intseq", b"compact_realseq"):
        constructors[name] = checked(constructors[name])
    return constructors


def _numbers(values: Any) -> Any:
    """R's NA is a signalling NaN, on which NumPy warns; it becomes a quiet one."""
    numbers = np.ma.filled(np.ma.asarray(values).astype(np.float64), np.nan)
    return np.where(np.isnan(numbers), np.nan, numbers)


def _series(values: Any) -> pd.Series:
    if isinstance(values, pd.Series | pd.Categorical):
        return values if isinstance(values, pd.Series) else pd.Series(values)
    values = np.asanyarray(values).ravel()  # scale() returns a matrix of one column
    return pd.Series(_numbers(values) if values.dtype.kind in "biuf" else values)


def _factor(codes: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """R allows NA and repeats among the levels, and pandas does not."""
    positions = np.nan_to_num(_numbers(codes), nan=0).astype(np.intp) - 1
    positions, levels = relabel(positions, np.asarray(attributes["levels"]).tolist())
    return pd.Series(pd.Categorical.from_codes(positions, pd.Index(levels)))


def _labelled(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    series = _series(values)
    if (codes := attributes.get("labels")) is not None:
        names = codes.coords[codes.dims[0]].values
        pairs = sorted(zip(codes.values, names, strict=True))
        series.attrs["labels"] = {spell(code): spell(name) for code, name in pairs}
    return series


def _integer64(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """The bit64 package keeps whole numbers in the bytes of doubles, with the lowest as NA."""
    whole = np.ascontiguousarray(values, dtype=np.float64).view(np.int64)
    return pd.Series(whole, dtype="Int64").mask(whole == np.iinfo(np.int64).min)


def _date(days: Any, attributes: Mapping[str, Any]) -> pd.Series:
    return date_column(_numbers(days), "r")


def _moment(seconds: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """The date depends on the time zone; where R left that to its machine, UTC is used."""
    zone = str(attributes.get("tzone", [""])[0]) or "UTC"
    return pd.Series(pd.to_datetime(_numbers(seconds), unit="s", utc=True).tz_convert(zone))


_CLASSES: dict[Any, Any] = {
    **rdata.conversion.DEFAULT_CLASS_MAP,
    "factor": _factor,
    "ordered": _factor,
    "integer64": _integer64,
    "haven_labelled": _labelled,
    "Date": _date,
    "POSIXct": _moment,
}
