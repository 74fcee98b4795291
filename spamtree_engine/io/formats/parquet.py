"""This module reads Parquet, and GeoParquet with its geometry in WKB or a native encoding."""

import json
import os
from pathlib import Path
from typing import Any

from arro3.core import DataType
from arro3.io import read_parquet

from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io.georeference import known_crs
from spamtree_engine.io.problems import damage
from spamtree_engine.io.safety import limits
from spamtree_engine.io.tables.table import TextTable
from spamtree_engine.io.wording import listed

_KINDS = ("Point", "LineString", "Polygon")
_NATIVE = {name.lower(): name for kind in _KINDS for name in (kind, f"Multi{kind}")}
_DAMAGED = "the Parquet file is damaged or cut short. Download or save it again."


def read_table(source: Source) -> TextTable:
    """Return every column that is not nested."""
    with damage(_DAMAGED):
        columns, nested, metadata = _read(Path(source.path))
        geo = json.loads(metadata.get(b"geo", "{}"))
        about = geo["columns"][geo["primary_column"]] if geo else {}
    notes = [f"left out for being nested: {listed(nested)}."] if nested else []
    if geo.get("primary_column") not in columns:
        return TextTable.from_columns(columns, notes)
    import shapely

    from spamtree_engine.io.formats.vector import FeatureSet, feature_table

    stored, encoding = columns.pop(geo["primary_column"]), about.get("encoding", "WKB")
    with damage(_DAMAGED):
        if encoding in _NATIVE:
            shaped = ({"type": _NATIVE[encoding], "coordinates": _pairs(cell)} for cell in stored)
            shapes = shapely.from_geojson([*map(json.dumps, shaped)], on_invalid="ignore")
        else:
            shapes = shapely.from_wkb(stored, on_invalid="ignore")
    crs = about.get("crs", "EPSG:4326")
    crs = known_crs(json.dumps(crs) if isinstance(crs, dict) else crs)
    return feature_table(FeatureSet(shapes, crs, columns), source, notes)


def _pairs(cell: Any) -> Any:
    """Return nested lists of {x, y} as GeoJSON's nested lists of pairs."""
    if isinstance(cell, dict):
        return [cell["x"], cell["y"]]
    return [_pairs(item) for item in cell] if isinstance(cell, list) else cell


def _read(path: Path) -> tuple[dict[str, list[Any]], list[str], dict[bytes, bytes]]:
    with path.open("rb") as file:
        file.seek(-4, os.SEEK_END)
        if file.read() != b"PAR1":
            raise InputError(_DAMAGED)
    reader = read_parquet(path, batch_size=16_384)
    schema = reader.schema
    limits.check(len(schema), limits.LAYERS, "columns")
    geometry = json.loads(schema.metadata.get(b"geo", "{}")).get("primary_column")
    types = dict(zip(schema.names, schema.types, strict=True))
    nested = [name for name in types if DataType.is_nested(types[name]) and name != geometry]
    flat = [name for name in schema.names if name not in nested]
    batches, cells, size = [], 0, 0
    for batch in reader:
        limits.check_table(cells := cells + batch.num_rows * len(schema))
        limits.check(size := size + batch.nbytes, limits.TEXT_BYTES, "bytes or more")
        batches.append(batch)
    columns = {name: [v for b in batches for v in b.column(name).to_pylist()] for name in flat}
    return columns, nested, schema.metadata
