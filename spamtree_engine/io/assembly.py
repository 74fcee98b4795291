"""This module holds the last step of reading, which all formats of arrays share."""

from collections.abc import Iterable, Mapping

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import Places
from spamtree_engine.data.source import Source
from spamtree_engine.io.georeference import drop_unlocated, seam_notes


def array_layer(
    name: str,
    values: Floats,
    geometry: Grid | Places,
    *,
    units: str,
    source: Source,
    select: Mapping[str, str],
    notes: Iterable[str],
    times: np.ndarray | None = None,
) -> Layer:
    """Return a layer, without the values that have no place."""
    notes = (*notes, *drop_unlocated(name, values, geometry), *seam_notes(geometry))
    if (source.thin or 1) > 1 and values.ndim > 1:
        notes = (*notes, f"thinned to one row and column in {source.thin}.")
    return Layer(
        name=name,
        values=values,
        geometry=geometry,
        units="" if units.strip().lower() in ("none", "unitless", "1") else units.strip(),
        source=source.replace(layers=[name], select=dict(select)),
        notes=notes,
        times=times,
    )
