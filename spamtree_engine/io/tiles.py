"""One variable may lie in several files, which a pattern names."""

import fnmatch
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io.archives import is_zarr
from spamtree_engine.io.georeference import is_lonlat
from spamtree_engine.io.problems import NoValuesError
from spamtree_engine.io.safety import confinement, limits
from spamtree_engine.io.selection import choose_layers
from spamtree_engine.io.wording import counted, listed

_WILDCARDS = re.compile(r"[*?]")
_SIDECARS = (".aux.xml", ".ovr")
_SPARSEST = 20  # a mosaic has at most so many cells for each one of its tiles


def is_pattern(path: str) -> bool:
    return bool(_WILDCARDS.search(Path(path).name))


def tile_files(source: Source) -> list[Path]:
    """Return the files that the source's pattern matches; none if it names one file."""
    path = Path(source.path)
    if source.over and _is_plain_folder(path):
        path /= "*.[tT][iI][fF]*"
    elif not is_pattern(source.path):
        return []
    confinement.check_inside(path.parent)
    try:
        names = sorted(other.name for other in path.parent.iterdir())
    except OSError as error:
        raise InputError(f"{path.parent}: {error.strerror}. Check the path.") from None
    if path.name in names:
        return []
    found = [name for name in fnmatch.filter(names, path.name) if not name.startswith(".")]
    found = [name for name in found if not name.lower().endswith(_SIDECARS)] or found
    if not found:
        raise InputError(f"{path}: no file matches. Check the folder and the pattern.")
    limits.check(len(found), limits.FILES, "files")
    return [path.parent / name for name in found]


def pattern_name(source: Source) -> str:
    """Return the name that layers take, if they would be named after their files."""
    pattern = Path(source.path)
    return _WILDCARDS.split(pattern.stem)[0].strip("_-. ") or pattern.parent.name or "tiles"


def _is_plain_folder(path: Path) -> bool:
    confinement.check_inside(path)
    return os.path.isdir(path) and not (is_zarr(path) or (path / "hdr.adf").exists())  # noqa: PTH112


def read_tiles(
    source: Source, files: Sequence[Path], read: Callable[[Source], list[Layer]]
) -> list[Layer]:
    """Return each variable as one raster if its tiles share a grid, or else as a layer a tile."""
    pattern, shared = Path(source.path), pattern_name(source)
    wanted = [] if source.layers == [shared] else source.layers
    groups: dict[str, list[Layer]] = {}
    empty, cells = [], 0
    for file in files:
        try:
            layers = read(source.replace(path=str(file), layers=wanted, rename=None))
        except NoValuesError:
            empty.append(file.name)
            continue
        cells += sum(layer.values.size for layer in layers)
        limits.check_cells(cells)
        for layer in layers:
            named_after_file = file.name.startswith(f"{layer.name}.") and layer.kind == "raster"
            groups.setdefault(shared if named_after_file else layer.name, []).append(layer)
    if not groups:
        raise NoValuesError("none of the files has valid values to read. Check the crop and mask.")
    notes = [f"left out for having no values to read: {listed(empty)}."] if empty else []
    notes = [f"{pattern.name}: {note}" for note in notes]
    return [
        replace(layer, name=name, notes=(*layer.notes, *notes))
        for name in choose_layers(source.layers, list(groups))
        for layer in _joined(name, groups[name], source)
    ]


def _joined(name: str, tiles: list[Layer], source: Source) -> list[Layer]:
    if len(units := {tile.units for tile in tiles} - {""}) > 1:
        raise InputError(f"the tiles of {name!r} are in {listed(sorted(units))}. Convert them.")
    corners = _corners(tiles)
    ends = corners if corners is None else corners + [tile.values.shape for tile in tiles]
    room = min(limits.CELLS, _SPARSEST * sum(tile.values.size for tile in tiles))
    if corners is None or ends is None or np.prod(ends.max(0) - corners.min(0), dtype=float) > room:
        new = source.rename or name
        return [replace(t, source=t.source and t.source.replace(rename=new)) for t in tiles]
    first = tiles[0]
    assert isinstance(first.geometry, Grid)
    assert first.source is not None
    row, column = origin = corners.min(axis=0).tolist()
    values = np.full(ends.max(axis=0) - origin, np.nan)
    shared = 0
    for tile, (top, left), (bottom, right) in zip(
        tiles, corners - origin, ends - origin, strict=True
    ):
        part = values[top:bottom, left:right]
        both = np.isfinite(part) & np.isfinite(tile.values)
        if (~np.isclose(part[both], tile.values[both])).sum() > tile.count / 2:
            raise InputError(
                f"its files give different values of {name!r} for the same cells, so they look "
                "like dates and not tiles. Narrow the pattern to one date, or fit them all with "
                "--over date."
            )
        shared += int(both.sum())
        np.copyto(part, tile.values, where=np.isnan(part))
    a, b, c, d, e, f = first.geometry.transform
    transform = a, b, c + a * column + b * row, d, e, f + d * column + e * row
    note = f"{Path(source.path).name}: joined {counted(len(tiles), 'tile')} of {name!r}."
    note += f" For the {counted(shared, 'cell')} in two, the first by name was used." * bool(shared)
    return [
        replace(
            first,
            values=values,
            geometry=Grid(transform, values.shape, first.crs),
            source=source.replace(layers=[name], select=first.source.select),
            notes=(*dict.fromkeys(note for tile in tiles for note in tile.notes), note),
        )
    ]


def _corners(tiles: Sequence[Layer]) -> np.ndarray | None:
    """Return the row and column of each tile's first cell on the first's grid, if all fit it."""
    grids = [tile.geometry for tile in tiles if isinstance(tile.geometry, Grid)]
    if len(grids) < len(tiles) or any(grid.crs != grids[0].crs for grid in grids):
        return None
    if any(tile.is_dated for tile in tiles):
        return None
    first, corners = grids[0], []
    wests = np.array([grid.transform[2] for grid in grids])
    across = is_lonlat(first.crs) and np.ptp(wests % 360) < np.ptp(wests) - 1  # the date line
    turns = (wests // 360 - wests[0] // 360) * across
    for grid, turn in zip(grids, turns, strict=True):
        own = np.indices((2, 2)).reshape(2, -1) * np.array(grid.shape, dtype=float)[:, None]
        x, y = grid.position(*own)
        shifts = np.array(first.index(x - 360 * turn, y)) - own
        corners.append(np.round(shifts[:, 0]))
        if not np.abs(shifts - corners[-1][:, None]).max() < 0.01:
            return None
    return np.array(corners, dtype=np.int64)
