"""GRIB is a series of messages, each with its own grid and its own valid time (WMO FM 92).

GDAL puts them all on the first one's grid, so it gets to decode one message at a time.
"""

import mmap
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rasterio.io import DatasetReader

from spamtree_engine.data.layer import Layer
from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io import dating, selection
from spamtree_engine.io.combining import Combination
from spamtree_engine.io.formats import gdal
from spamtree_engine.io.formats.gdal_access import open_raster
from spamtree_engine.io.quality import lies_alike
from spamtree_engine.io.safety import limits
from spamtree_engine.io.selection import Choices

_START = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)
_END = re.compile(rb"7777(?=\0*(GRIB|\Z))")


class GribMessage(NamedTuple):
    """A message is one field: where its bytes are, which band of them it is, and what it holds."""

    address: str
    band: int
    edition: int
    element: str = ""
    level: str = ""
    description: str = ""
    time: str = ""


def read_layers(source: Source) -> list[Layer]:
    """Return a layer for each message or, if a time is selected, for each element and level."""
    messages, series, key = _inventory(source)
    layers: list[Layer] = []
    for name in selection.choose_layers(source.layers, list(series if key else messages)):
        if key and dating.is_calendar(source.over) and len(series[name]) > 1:
            layers.append(_dated(name, series[name], source))
        elif key and key not in source.select:
            layers.append(_layer(name, series[name][0], source))
        elif key:
            layers.append(_selected(name, series[name], key, source))
        else:
            layers.append(_layer(name, messages[name], source))
        limits.check_cells(sum(layer.values.size for layer in layers))
    if not key and len(times := _times(series)) > 1 and not source.layers:
        note = f"each of its times is a layer. {selection.describe_axis('time', times)}"
        layers = [replace(layer, notes=(*layer.notes, note)) for layer in layers]
    return layers


def band_names(source: Source) -> tuple[list[str], Choices]:
    """Return the names of the layers, and the times that there are to choose from."""
    messages, series, key = _inventory(source)
    times = _times(series)
    return list(series if key else messages), Choices(
        axes={key or "time": times} if times[1:] else {}
    )


def _times(series: dict[str, list[GribMessage]]) -> list[str]:
    return selection.step_labels(sorted({m.time for own in series.values() for m in own}))


def _inventory(
    source: Source,
) -> tuple[dict[str, GribMessage], dict[str, list[GribMessage]], str | None]:
    """Return the messages by name, their series by name, and the key that selects a time."""
    path = Path(source.path)
    found = list(_messages(path))
    with gdal.session(), open_raster(path) as raster:
        if raster.count != len(found):
            raise InputError("some of its messages are damaged or cut short. Download it again.")
        key = selection.selection_key(source.select, "time", "date")
        key = key or (source.over if dating.is_calendar(source.over) else None)
        for i, tags in enumerate(map(raster.tags, raster.indexes)):
            seconds = re.search(r"-?\d+", tags.get("GRIB_VALID_TIME", ""))
            found[i] = found[i]._replace(
                element=tags.get("GRIB_ELEMENT", "field"),
                level=tags.get("GRIB_SHORT_NAME", ""),
                description=re.sub(r" *\[.*\]$", "", tags.get("GRIB_COMMENT", "a field")),
                time=str(np.datetime64(int(seconds[0]), "s")) if seconds else "",
            )
        names = gdal.named_bands(raster, path) if not key or len(found) <= limits.LAYERS else {}
    messages = {name: found[band - 1] for name, band in names.items()}
    groups: dict[tuple[str, str], list[GribMessage]] = {}
    for message in sorted(found, key=lambda message: message.time):
        groups.setdefault((message.element, message.level), []).append(message)
    elements = [element for element, _ in groups]
    series = {
        element if elements.count(element) == 1 else f"{element}_{level}": own
        for (element, level), own in groups.items()
    }
    if len(series) == 1:
        series = {path.stem: next(iter(series.values()))}
    names_messages = source.layers and {*source.layers} <= messages.keys() - series.keys()
    return messages, series, None if names_messages else key


def _messages(path: Path) -> Iterator[GribMessage]:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        end = 0
        while found := _START.search(data, end):
            start, edition = found.start(), found[0][-1]
            length = data[start + 8 : start + 16] if edition == 2 else data[start + 4 : start + 7]
            end = start + max(int.from_bytes(length), 16)
            if data[end - 4 : end] != b"7777":  # edition 1 cannot state a length beyond 8 MB
                if edition == 2 or not (found := _END.search(data, start)):
                    raise InputError("one of its messages is cut short. Download it again.")
                end = found.end()
            fields, at = int(edition == 1), start + 16
            while edition == 2 and at < end - 4:  # one field for each section 7
                fields += data[at + 4] == 7
                at += max(int.from_bytes(data[at : at + 4]), 5)
            address = f"/vsisubfile/{start}_{end - start},{path}"
            yield from (GribMessage(address, band + 1, edition) for band in range(fields))


@contextmanager
def _opened(message: GribMessage) -> Iterator[DatasetReader]:
    # GDAL converts kelvin to Celsius in edition 2. In edition 1 it would only say so.
    convert = "YES" if message.edition == 2 else "NO"
    with (
        gdal.session(GRIB_NORMALIZE_UNITS=convert),
        DatasetReader(message.address, driver="GRIB") as raster,
    ):
        yield raster


def _layer(name: str, message: GribMessage, source: Source) -> Layer:
    note = f"{name!r} is {message.description}, valid at {message.time}."
    with _opened(message) as raster:
        return gdal.band_layers(raster, {name: message.band}, source, Choices(notes=[note]))[0]


def _dated(name: str, series: Sequence[GribMessage], source: Source) -> Layer:
    labels = selection.step_labels([message.time for message in series])
    (steps, select), rasters = dating.limited(labels, source), []
    for step in steps:
        rasters.append(_layer(name, series[step], source))
        limits.check_cells(len(steps) * rasters[-1].values.size)
    layer = dating.stacked(name, rasters, [labels[step] for step in steps])
    return replace(layer, source=source.replace(select=select))


def _selected(name: str, series: Sequence[GribMessage], key: str, source: Source) -> Layer:
    select = selection.used(source.select, key)
    labels = selection.step_labels([message.time for message in series])
    steps = selection.find_steps(key, labels, select[key])
    layer = _layer(name, series[steps[0]], source)
    if len(steps) > 1:
        combination = Combination(layer.values.shape, source.combine)
        combination.add(layer.values[None])
        for step in steps[1:]:
            if not lies_alike(layer, other := _layer(name, series[step], source)):
                raise InputError(f"the steps of {name!r} lie on different grids. Select one.")
            combination.add(other.values[None])
        values, notes = combination.result(name, len(steps))
        span = f"combined {len(steps):,} steps, {labels[steps[0]]} to {labels[steps[-1]]}."
        layer = replace(layer, values=values, notes=(*layer.notes[1:], span, *notes))
    return replace(layer, source=source.replace(select=select))
