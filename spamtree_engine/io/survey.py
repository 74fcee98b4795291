"""A survey is a first look at a file, which works before all its settings are settled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io.content import own_table, station_table
from spamtree_engine.io.opening import Opened, absolute, opened
from spamtree_engine.io.problems import UnsettledError
from spamtree_engine.io.tables.rows import date_axes
from spamtree_engine.io.tiles import tile_files

if TYPE_CHECKING:
    from spamtree_engine.io.cf import Contents

_ROWS = 6


@dataclass(frozen=True)
class Survey:
    """A survey lists what there is to choose from in a file.

    names: a table's columns, or the variables or bands of any other file.
    coordinates: those that could be given as coordinates.
    rows: the first of a table, as they were split; None for a file of arrays.
    axes: the labels of each axis that `select` can choose from.
    """

    names: Sequence[str] = ()
    coordinates: Sequence[str] = ()
    rows: Sequence[Sequence[str]] | None = None
    axes: Mapping[str, Sequence[str]] = field(default_factory=dict)


def survey(source: Source) -> Survey:
    """Return as much as can be told. What is wrong with the file is left for reading to say."""
    axes: dict[str, Sequence[str]] = {}
    try:
        tiles = tile_files(absolute(source))
        with opened(source.replace(path=str(tiles[0])) if tiles else source) as file:
            axes |= file.choices.axes
            found = _survey(file)
            return replace(found, axes=axes | dict(found.axes))
    except UnsettledError as error:
        return Survey(axes=axes | ({error.axis: error.choices} if error.axis else {}))
    except InputError:
        return Survey(axes=axes)


def _survey(file: Opened) -> Survey:
    source = file.source
    if (table := own_table(file)) is not None:
        rows = list(zip(*(cells[:_ROWS] for cells in table.columns.values()), strict=True))
        placed = station_table(source) if source.stations else table
        axes = {**table.choices.axes, **date_axes(table, source)}
        return Survey(list(table.columns), list(placed.columns), rows, axes)
    if not file.has_contents:
        names, choices = file.reader.band_names(source)
        return Survey(names, axes=choices.axes)
    return file.apply(_survey_contents)


def _survey_contents(contents: "Contents", source: Source) -> Survey:
    fields, _ = contents.told(source.coordinates).fields()
    numeric = [v.name for v in contents.variables if v.is_numeric and v.sizes]
    return Survey(list(fields), list(dict.fromkeys(numeric)), axes=contents.axes(source))
