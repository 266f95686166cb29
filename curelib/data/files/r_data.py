"""R data frames in .rds and .RData files, through rdata, which runs none of their code."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import rdata

from curelib.base.limits import Limits
from curelib.data.files import layout
from curelib.data.report import Reading
from curelib.data.sheet import Sheet
from curelib.spec.codes import spell
from curelib.spec.reading import ReadSettings


def read(content: bytes, settings: ReadSettings, limits: Limits) -> Sheet:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of classes such as a tibble's, which change nothing here
        parsed = rdata.parser.parse_data(content, altrep_constructor_dict=_bounded(limits))
        converted = rdata.conversion.convert(
            parsed, _CLASSES, default_encoding=settings.encoding or "utf-8"
        )
    objects = converted if isinstance(converted, dict) else {"": converted}
    frames = {str(name): own for name, own in objects.items() if isinstance(own, Sheet)}
    name, notes = layout.choose_table(list(frames), settings)
    reading = Reading(
        format="r", sheet=name or None, sheets=list(filter(None, frames)), notes=notes
    )
    return Sheet.of_frame(frames[name].frame, reading, frames[name].value_labels)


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


def _data_frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> Sheet:
    series = {str(name): _series(values) for name, values in columns.items()}
    labels = {name: own.attrs["labels"] for name, own in series.items() if own.attrs}
    return Sheet.of_frame(pd.DataFrame(series), Reading(format="r"), labels)


def _series(values: Any) -> pd.Series:
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        return pd.Series(_numbers(values))
    return values if isinstance(values, pd.Series) else pd.Series(values)


def _labelled(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    series = _series(values)
    if (codes := attributes.get("labels")) is not None:
        names = codes.coords[codes.dims[0]].values
        series.attrs["labels"] = dict(zip(map(spell, codes.values), map(spell, names), strict=True))
    return series


def _date(days: Any, attributes: Mapping[str, Any]) -> pd.Series:
    return pd.Series(pd.to_datetime(np.floor(_numbers(days)), unit="D"))


def _moment(seconds: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """The date depends on the time zone; where R left that to its machine, UTC is used."""
    zone = str(attributes.get("tzone", [""])[0]) or "UTC"
    return pd.Series(pd.to_datetime(_numbers(seconds), unit="s", utc=True).tz_convert(zone))


_CLASSES: dict[Any, Any] = {
    **rdata.conversion.DEFAULT_CLASS_MAP,
    "data.frame": _data_frame,
    "haven_labelled": _labelled,
    "Date": _date,
    "POSIXct": _moment,
}
