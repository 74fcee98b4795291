"""A suspect is an observation that may be wrong, with the way to find it in its file."""

from pathlib import Path
from typing import Literal, NotRequired, TypedDict

import numpy as np

from spamtree_engine.arrays import Ints
from spamtree_engine.data.layer import Layer


class Suspect(TypedDict):
    """A suspect is made of plain values, so that a run can store it and a script can read it.

    file, line, row, column, x, y, value: as `entries` gives them, and None where it has none.
    predicted: the value that the other observations suggest, if that is why it is suspect.
    time: the label of its step, if it is dated.
    """

    variable: str
    reason: Literal["value", "place"]
    file: str | None
    line: int | None
    row: int | None
    column: int | None
    x: float
    y: float
    value: float
    predicted: float | None
    time: NotRequired[str]


def entries(layer: Layer, positions: Ints) -> dict[str, np.ndarray]:
    """Describe the values at some positions in a flattened layer, as the columns of a table.

    They are the file's name, a table's line, a raster's row and column from 0, x and y in the
    layer's own coordinates, the time and the value. A column that does not apply is left out.
    """
    columns = {}
    if layer.source:
        columns["file"] = np.full(len(positions), Path(layer.source.path).name, dtype=object)
    if layer.lines is not None:
        columns["line"] = layer.lines[positions]
    if layer.kind == "raster":
        columns["row"], columns["column"] = np.unravel_index(positions, layer.values.shape)[-2:]
    places = layer.places(positions)
    if places.times is not None:
        columns["time"] = np.array(layer.steps.labels, object)[layer.steps.index(places.times)]
    return columns | {"x": places.x, "y": places.y, "value": layer.values.flat[positions]}


def suspect_at(layer: Layer, position: int, predicted: float | None = None) -> Suspect:
    """Return the suspect at a position. Without a prediction, it is its place that is in doubt."""
    found = {key: own.item() for key, own in entries(layer, np.array([position])).items()}
    suspect = Suspect(
        variable=layer.name,
        reason="place" if predicted is None else "value",
        file=found.get("file"),
        line=found.get("line"),
        row=found.get("row"),
        column=found.get("column"),
        x=float(found["x"]),
        y=float(found["y"]),
        value=float(found["value"]),
        predicted=predicted,
    )
    return {**suspect, "time": found["time"]} if "time" in found else suspect


def where(suspect: Suspect) -> str:
    """Say where an observation is, as in 'on line 7 of gauges.csv'."""
    place, file = f"{suspect['x']:.8g}, {suspect['y']:.8g}", suspect["file"]
    when = f", on {suspect['time']}" if "time" in suspect else ""
    of_file = f" of {file}" if file else ""
    if suspect["line"] is not None:
        return f"on line {suspect['line']}{of_file}{when}"
    if suspect["row"] is not None:
        return f"in row {suspect['row']}, column {suspect['column']}{of_file} (at {place}){when}"
    return f"at {place}{f' in {file}' if file else ''}{when}"
