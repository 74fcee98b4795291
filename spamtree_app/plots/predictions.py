"""A variable's predicted maps as scenes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import rioxarray  # noqa: F401  (gives xarray objects their `rio`)
import xarray as xr
from pyproj import CRS

from spamtree_app.plots import style
from spamtree_app.plots.frame import Frame
from spamtree_app.plots.outlines import on_land
from spamtree_app.plots.scene import Field, Scale, Scene, sample
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer

PANELS = ("Mean", "Standard deviation", "Width of the 95% interval", "Observations alone")
TRUTH = "Truth (simulated)"


def map_layer(values: xr.DataArray) -> Layer:
    crs = CRS.from_wkt(values.rio.crs.to_wkt()) if values.rio.crs else None
    grid = Grid(values.rio.transform()[:6], values.rio.shape, crs)
    return Layer(name=str(values.name), values=values.to_numpy(), geometry=grid)


def belongs_on_land(outcomes: Sequence[Layer], frame: Frame) -> bool:
    """Whether the observations avoid the sea, allowing for a roughly drawn coast."""
    if frame.centre is None:
        return False
    return all(on_land(sample(layer)[0], frame).mean() > 0.8 for layer in outcomes)


@dataclass(frozen=True)
class Prediction:
    """One variable's maps and observations. The mean and the observations share a colour scale."""

    fields: dict[str, Field]
    observed: Sequence[Layer]
    frame: Frame
    land_only: bool

    @classmethod
    def of(
        cls,
        maps: xr.Dataset,
        name: str,
        observed: Sequence[Layer],
        frame: Frame,
        *,
        land_only: bool = False,
        truth: Sequence[Layer] = (),
    ) -> Self:
        """Of an outcome, or of a varying coefficient, which has no observations.

        With `land_only`, the sea is left out of the scales.
        """
        mean, sd, low, high = (maps[f"{name}_{part}"] for part in ("mean", "sd", "q025", "q975"))
        width = mean.copy(data=high.to_numpy() - low.to_numpy())
        units = mean.attrs.get("units", "")

        def field(array: xr.DataArray, label: str, title: str, palette: tuple[str, ...]) -> Field:
            layer = map_layer(array)
            places, values = sample(layer)
            shown = values[on_land(places, frame)] if land_only else values
            scale = Scale.of([shown], style.with_units(title, units), palette)
            return Field([layer], scale, style.with_units(label, units))

        fields = (
            field(mean, "Mean", name, style.VALUES),
            field(sd, "Standard deviation", f"sd of {name}", style.UNCERTAINTY),
            field(width, "Interval width", f"Interval width of {name}", style.UNCERTAINTY),
        )
        panels = dict(zip(PANELS, fields, strict=False))
        if truth:
            panels[TRUTH] = Field(truth, fields[0].scale, style.with_units("Truth", units))
        return cls(panels, observed, frame, land_only)

    def scene(self, panel: str, *, observations: bool) -> Scene:
        """One of `PANELS`, or `TRUTH`. Observed cells cover the mean; stations are on all."""
        mean, raster = self.fields["Mean"], self.fields.get(panel)
        label = style.with_units("Observed", self.observed[0].units if self.observed else "")
        cells, points = ([x for x in self.observed if x.kind == k] for k in ("raster", "points"))
        stations = Field(points, mean.scale, label) if points else None
        if raster is None:
            raster = Field(cells, mean.scale, label) if cells else None
            return Scene(self.frame, panel, raster, stations)
        scene = Scene(
            self.frame, panel, raster, plain_stations=raster is not mean, land_only=self.land_only
        )
        if observations and cells and raster is mean:
            filled = Field([*mean.layers, *cells], mean.scale, mean.scale.title)
            scene = replace(scene, title="Observed, with the mean in the gaps", raster=filled)
        return replace(scene, stations=stations if observations else None)
