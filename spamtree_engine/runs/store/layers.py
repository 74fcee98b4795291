"""A run keeps its own copy of the layers that it was fitted to."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from spamtree_engine.arrays import Floats
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import Places
from spamtree_engine.data.source import Source
from spamtree_engine.runs.store.files import read_arrays, write_arrays


def write(path: Path, outcomes: Sequence[Layer], covariates: Sequence[Layer]) -> None:
    header, arrays = [], {}
    for i, layer in enumerate([*outcomes, *covariates]):
        entry: dict[str, Any] = {
            "role": "outcome" if i < len(outcomes) else "covariate",
            "name": layer.name,
            "units": layer.units,
            "crs": layer.crs and layer.crs.to_wkt(),
            "source": layer.source and layer.source.to_dict(),
            "notes": layer.notes,
            "labels": layer.labels,
            "support": layer.support,
            "outlines": _as_text(layer.outlines),
            "ancillary": list(layer.ancillary),
        }
        arrays[f"values_{i}"] = _compact(layer.values)
        if isinstance(layer.geometry, Grid):
            entry["transform"] = layer.geometry.transform
        else:
            arrays |= {f"x_{i}": layer.geometry.x, f"y_{i}": layer.geometry.y}
        for name in ("lines", "censoring", "times"):
            if (own := getattr(layer, name)) is not None:
                arrays[f"{name}_{i}"] = own
        for k, own in enumerate(layer.ancillary.values()):
            arrays[f"ancillary_{i}_{k}"] = own
        header.append(entry)
    write_arrays(path, header, arrays)


def read(path: Path) -> tuple[list[Layer], list[Layer]]:
    header, arrays = read_arrays(path)
    layers: dict[str, list[Layer]] = {"outcome": [], "covariate": []}
    for i, entry in enumerate(header):
        values, crs = (
            arrays[f"values_{i}"].astype(np.float64),
            entry["crs"] and CRS(entry["crs"]),
        )
        layer = Layer(
            name=entry["name"],
            values=values,
            geometry=Grid(tuple(entry["transform"]), values.shape[-2:], crs)
            if "transform" in entry
            else Places(arrays[f"x_{i}"], arrays[f"y_{i}"], crs),
            units=entry["units"],
            source=entry["source"] and Source.from_dict(entry["source"]),
            notes=tuple(entry["notes"]),
            lines=arrays.get(f"lines_{i}"),
            censoring=arrays.get(f"censoring_{i}"),
            times=arrays.get(f"times_{i}"),
            labels=tuple(entry.get("labels", ())),
            support=entry.get("support", "point"),
            outlines=_as_shapes(entry.get("outlines")),
            ancillary={
                name: arrays[f"ancillary_{i}_{k}"]
                for k, name in enumerate(entry.get("ancillary", ()))
            },
        )
        layers[entry["role"]].append(layer)
    return layers["outcome"], layers["covariate"]


def _as_text(outlines: np.ndarray | None) -> list[str | None] | None:
    if outlines is None:
        return None
    return [shape and shape.wkb_hex for shape in outlines]


def _as_shapes(texts: Sequence[str | None] | None) -> np.ndarray | None:
    if texts is None:
        return None
    import shapely

    return np.asarray(shapely.from_wkb(texts))


def _compact(values: Floats) -> np.ndarray:
    """Return values in single precision where that loses nothing, as for most rasters."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    return single if np.array_equal(single, values, equal_nan=True) else values
