"""pandas and GeoPandas objects are read as a table or as features."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io.formats.vector import FeatureSet, feature_table
from spamtree_engine.io.georeference import known_crs
from spamtree_engine.io.safety import limits
from spamtree_engine.io.tables.table import TextTable
from spamtree_engine.io.wording import listed


class FrameReader:
    """This reader does for a frame or a series what a module of `formats` does for a file."""

    def __init__(self, data: pd.DataFrame | pd.Series) -> None:
        self._frame = data.to_frame() if isinstance(data, pd.Series) else data
        shaped = [name for name, dtype in self._frame.dtypes.items() if _is_geometry(dtype)]
        active = getattr(data, "active_geometry_name", None)
        self._geometry = [active] if active in shaped else shaped[:1]

    def read_table(self, source: Source) -> TextTable:
        """Return one row for each of the frame's, in order."""
        if self._geometry:
            return feature_table(self.read_features(source), source, [])
        return TextTable.from_columns(self._columns(), [])

    def read_features(self, source: Source) -> FeatureSet:
        if not self._geometry:
            raise InputError("it has no geometry. Give a GeoDataFrame or a GeoSeries.")
        columns, shapes = self._columns(), self._frame[self._geometry[0]].array
        return FeatureSet(
            np.asarray(shapes), known_crs(shapes.crs and shapes.crs.to_wkt()), columns
        )

    def _columns(self) -> dict[str, list[Any]]:
        """Return the named levels of the index and the columns, with None for what is missing."""
        frame, index = self._frame, self._frame.index
        limits.check_table(frame.size)
        levels = [name for name in index.names if name is not None and name not in frame.columns]
        named = [(name, index.get_level_values(name)) for name in levels]
        columns = {}
        for label, column in (*named, *frame.items()):
            if (name := _name(label)) in columns:
                raise InputError(f"two columns are called {listed([name])}. Rename one.")
            if not _is_geometry(column.dtype):
                columns[name] = list(np.where(column.isna(), np.array(None), column.astype(object)))
        return columns


def _is_geometry(dtype: Any) -> bool:
    return dtype.name == "geometry"


def _name(label: Hashable) -> str:
    """Return a column's name. One under several headings, as `pivot` makes, joins them all."""
    return "_".join(filter(None, map(str, label))) if isinstance(label, tuple) else str(label)
