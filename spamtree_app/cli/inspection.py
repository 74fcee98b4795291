"""This module prints what `spamtree inspect` reports."""

from typing import Any

from pyproj import CRS

from spamtree_app.cli import terminal
from spamtree_engine import Layer
from spamtree_engine.frontend import split_notes


def show(layers: list[Layer], *, as_json: bool) -> None:
    """Print each layer's size, range and extent, and the notes on reading it."""
    described = [_describe(layer) for layer in layers]
    notes = list(dict.fromkeys(note for layer in layers for note in layer.notes))
    warnings, others = split_notes(notes)
    if as_json:
        terminal.print_json({"layers": described, "warnings": warnings, "notes": notes})
        return
    terminal.say_notes(note for note in notes if note not in others)
    keys = ["name", "kind", "count", "min", "mean", "max", "units"]
    terminal.print_table(keys, [[entry[key] for key in keys] for entry in described])
    for crs in dict.fromkeys(layer.crs for layer in layers):
        boxes = [e["bounds_lonlat"] for e, x in zip(described, layers, strict=True) if x.crs == crs]
        terminal.print_line(f"\n{_extent(crs, boxes)}")
    terminal.say_notes(others)


def _describe(layer: Layer) -> dict[str, Any]:
    places, values = layer.observations()
    bounds = None
    if layer.crs is not None:
        lon, lat = places.lonlat()
        bounds = [float(edge) for edge in (lon.min(), lat.min(), lon.max(), lat.max())]
    return {
        "name": layer.name,
        "kind": layer.kind,
        "count": layer.count,
        "min": float(values.min()),
        "mean": float(values.mean()),
        "max": float(values.max()),
        "units": layer.units,
        "crs": layer.crs and layer.crs.to_string(),
        "bounds_lonlat": bounds,
    } | ({"steps": layer.steps.labels} if layer.is_dated else {})


def _extent(crs: CRS | None, boxes: list[list[float]]) -> str:
    if crs is None:
        return "Planar coordinates"
    west, south, east, north = zip(*boxes, strict=True)
    name = crs.name
    if name in ("unknown", "undefined", "unnamed"):
        name = crs.coordinate_operation.method_name if crs.coordinate_operation else "Degrees"
    return (
        f"{name}; longitude {min(west):.3f} to {max(east):.3f}, "
        f"latitude {min(south):.3f} to {max(north):.3f}"
    )
