"""One variable may have a file for each date, with the date in the file's name."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from spamtree_engine.data.layer import Layer
from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io import dating
from spamtree_engine.io.problems import NoValuesError
from spamtree_engine.io.safety import limits
from spamtree_engine.io.tiles import read_tiles


def read_scenes(
    source: Source, files: Sequence[Path], read: Callable[[Source], list[Layer]]
) -> list[Layer]:
    """Return a dated layer for each variable, or none if the files are not one date each.

    The files of one date are tiles. A date whose files have no valid value is an empty step.
    """
    dated = dating.is_calendar(source.over) and dating.dates_in_names([x.stem for x in files])
    if not dated:
        return []
    by_date: dict[str, list[Path]] = {}
    for (date, _), file in sorted(zip(dated, files, strict=True)):
        by_date.setdefault(date, []).append(file)
    dates = list(by_date)
    with suppress(NoValuesError):
        own = read_tiles(source.replace(select=_others(source)), by_date[dates[0]], read)
        if any(layer.is_dated and len(layer.steps) > 1 for layer in own):
            return []  # such as a file for each year of days
    steps, select = dating.limited(dates, source)
    dates, one_date = [dates[i] for i in steps], source.replace(select=_others(source))
    scenes: dict[str, dict[str, Layer]] = {}
    for date in dates:
        with suppress(NoValuesError):
            for layer in read_tiles(one_date.replace(over=None), by_date[date], read):
                if layer.kind != "raster" or date in scenes.setdefault(layer.name, {}):
                    raise InputError(
                        f"the files of {date} do not make one raster of {layer.name!r}. Narrow the "
                        "pattern; or, for tables, put their rows in one with a column of dates."
                    )
                limits.check_cells(len(dates) * layer.values.size * len(scenes))
                scenes[layer.name][date] = layer
    if not scenes:
        raise NoValuesError("none of the files has valid values to read. Check the crop and mask.")
    return [_stack(name, own, dates, source, select) for name, own in scenes.items()]


def _others(source: Source) -> dict[str, str]:
    """Return the selections along other axes than time."""
    return {axis: step for axis, step in source.select.items() if not dating.is_calendar(axis)}


def _stack(
    name: str, scenes: dict[str, Layer], dates: list[str], source: Source, select: dict[str, str]
) -> Layer:
    first = next(iter(scenes.values()))
    empty = replace(first, values=np.full(first.shape, np.nan))
    layer = dating.stacked(name, [scenes.get(date, empty) for date in dates], dates)
    used = select | (first.source.select if first.source else {})
    layer = replace(layer, source=source.replace(layers=[name], select=used), notes=first.notes)
    notes = [*layer.notes, *(x for own in scenes.values() for x in own.notes if own.warnings)]
    return dating.on_steps(replace(layer, notes=tuple(dict.fromkeys(notes))), source)
