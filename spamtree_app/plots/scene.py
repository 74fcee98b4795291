"""What a map shows, whatever the zoom."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from spamtree_app.plots import style
from spamtree_app.plots.frame import Frame
from spamtree_engine import Layer, Places
from spamtree_engine.frontend import Floats


@dataclass(frozen=True)
class Scale:
    """A colour scale and the title of its bar.

    classes: the names of the values 0, 1 and so on, if those are classes and not amounts.
    """

    title: str
    palette: tuple[str, ...]
    low: float
    high: float
    classes: tuple[str, ...] = ()

    @classmethod
    def of(cls, samples: Sequence[Floats], title: str, palette: tuple[str, ...]) -> "Scale":
        """Return a scale for some sets of values, which a few extreme ones do not flatten."""
        ends = [np.quantile(values, (0.005, 0.995)) for values in samples if len(values)]
        low, high = (float(np.min(ends)), float(np.max(ends))) if ends else (0, 1)
        margin = 0 if high > low else abs(low) / 100 or 1
        return cls(title, palette, low - margin, high + margin)

    def between(self, low: float | None, high: float | None) -> "Scale":
        """Return a copy with either end set. The other end gives way if it is passed."""
        span = self.high - self.low
        if low is None:
            low = self.low if high is None or high > self.low else high - span
        if high is None or high <= low:
            high = self.high if self.high > low else low + span
        return replace(self, low=low, high=high)


@dataclass(frozen=True, eq=False)
class Field:
    """Layers that share a colour scale; later ones cover earlier ones.

    label: what the hover calls a value.
    """

    layers: Sequence[Layer]
    scale: Scale
    label: str


@dataclass(frozen=True, eq=False)
class Sketch:
    """A tree down to some level, in a frame's coordinates.

    cuts, next_cuts: (n, 2), lines separated by NaN: the borders of that level's cells, and where
        the next level cuts them.
    knots: columns x, y, variable, level, colour and size.
    """

    cuts: Floats
    next_cuts: Floats
    knots: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Marks:
    """What is drawn over all else, in a frame's coordinates.

    lines: each (n, 2) and broken by NaN, with its colour and width.
    dots: each (n, 2), with its fill (None for a ring), edge and size.
    """

    lines: Sequence[tuple[Floats, str, float]] = ()
    dots: Sequence[tuple[Floats, str | None, str | None, float]] = ()


@dataclass(frozen=True, eq=False)
class Scene:
    """A raster, stations and a tree, any of which may be absent.

    plain_stations: show only where the stations are, so that one colour scale is enough.
    land_only: leave the raster out over the sea.
    veil: fades the raster toward the colour of the land as it rises.
    cover: a scene that is swiped over this one from the left.
    tiles: the name of a background from the internet.
    """

    frame: Frame
    title: str = ""
    raster: Field | None = None
    stations: Field | None = None
    tree: Sketch | None = None
    plain_stations: bool = False
    land_only: bool = False
    contours: bool = False
    veil: Field | None = None
    cover: "Scene | None" = None
    tiles: str = ""
    marks: Marks = Marks()

    @cached_property
    def points(self) -> pd.DataFrame:
        rows = [np.empty((0, 3))]
        for layer in self.stations.layers if self.stations else ():
            places, values = layer.observations()
            rows.append(np.column_stack([*self.frame.project(places), values]))
        return pd.DataFrame(np.concatenate(rows), columns=["x", "y", "value"])


def sample(layer: Layer, most: int = 50_000) -> tuple[Places, Floats]:
    """Return an even sample of a layer's valid values, and their places."""
    valid = np.flatnonzero(np.isfinite(layer.values))
    index = valid[np.linspace(0, len(valid) - 1, min(len(valid), most)).astype(int)]
    return layer.places(index), layer.values.flat[index]


def data_scene(frame: Frame, rasters: Sequence[Layer], stations: Sequence[Layer]) -> Scene:
    """Return a scene of rasters under stations, on one scale if they are of one variable.

    A dated layer shows its mean at each place.
    """
    dated = {layer.name for layer in (*rasters, *stations) if layer.varies_in_time}
    rasters, stations = ([x.over_all_steps() for x in own] for own in (rasters, stations))

    def titled(layer: Layer) -> str:
        return style.with_units(layer.name, layer.units) + ", mean" * (layer.name in dated)

    def field(layers: Sequence[Layer], palette: tuple[str, ...]) -> Field | None:
        if not layers:
            return None
        title = titled(layers[0])
        return Field(
            layers, shared or Scale.of([sample(x)[1] for x in layers], title, palette), title
        )

    shared = None
    if rasters and stations and rasters[0].name == stations[0].name:
        title = titled(rasters[0])
        shared = Scale.of([sample(x)[1] for x in (*rasters, *stations)], title, style.VALUES)
    return Scene(
        frame,
        raster=field(rasters, style.VALUES),
        stations=field(stations, style.STATIONS if rasters else style.VALUES),
    )


def by_kind(layers: Sequence[Layer]) -> tuple[list[Layer], list[Layer]]:
    """Split layers into rasters and stations."""
    return [x for x in layers if x.kind == "raster"], [x for x in layers if x.kind == "points"]
