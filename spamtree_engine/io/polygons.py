"""Polygons are read from GeoJSON, GeoPackage and shapefiles, zipped or not, and GeoPandas."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io.formats import vector
from spamtree_engine.io.objects import Tabular, opened_object
from spamtree_engine.io.opening import opened


@dataclass(frozen=True, eq=False)
class Polygons:
    """Polygons are (n,) valid Shapely shapes, with the file's columns of attributes, each (n,)."""

    shapes: np.ndarray
    crs: CRS | None
    columns: dict[str, Any]


def read_polygons(path: str | os.PathLike[str]) -> Polygons:
    """Return the polygons of a file's first layer, or of `PATH::LAYER`.

    Points and lines are left out.
    """
    source = Source.parse(path)
    source.select = {"layer": ",".join(source.layers) or "#0"} | source.select
    with opened(source) as file:
        if file.reader is not vector:
            raise InputError("it is not GeoJSON, a GeoPackage or a shapefile. Save it as one.")
        return _polygons(vector.read_features(file.source))


def object_polygons(data: Tabular) -> Polygons:
    """Return the polygons of a GeoDataFrame or GeoSeries, whose index is the column `polygon`."""
    with opened_object(data, Source()) as file:
        features = file.reader.read_features(file.source)
        index = {"polygon": data.index.tolist()} if data.index.nlevels == 1 else {}
        return _polygons(replace(features, columns=index | features.columns))


def _polygons(features: vector.FeatureSet) -> Polygons:
    shapes = shapely.make_valid(features.shapes, method="structure", keep_collapsed=False)
    kept = shapely.area(shapes) > 0
    if not kept.any():
        raise InputError("it holds no polygon. Give areas, not points or lines.")
    columns = {name: _array(values)[kept] for name, values in features.columns.items()}
    return Polygons(shapes[kept], features.crs, columns)


def _array(values: Any) -> np.ndarray:
    if isinstance(values, np.ndarray) or all(isinstance(value, int | float) for value in values):
        return np.asarray(values)
    return np.fromiter(values, dtype=object)
