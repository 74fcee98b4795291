"""The places for new stations, on the sd map as it is and as it would be."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spamtree_app.plots import style
from spamtree_app.plots.frame import Frame
from spamtree_app.plots.map_view import MapView
from spamtree_app.plots.run_maps import RunMaps
from spamtree_app.plots.scene import Marks, Scene
from spamtree_engine import Layer, Places
from spamtree_engine.frontend import LONLAT, Floats, NetworkDesign


def network_scenes(run_maps: RunMaps, view: MapView, design: NetworkDesign) -> list[Scene]:
    """Return the two maps, on one colour scale."""
    looks = {"land_only": view.land_only, "projection": view.projection, "time": design.time}
    view = MapView(variable=design.variable, panels=["sd"], observations=True, **looks)
    [now] = run_maps.for_view(view).scenes(view)
    assert now.raster is not None
    [sd], scale = now.raster.layers, now.raster.scale
    after = replace(sd, values=sd.values * _remaining(sd, design, now.frame))
    at = _projected(design.places, now.frame)
    marks = Marks(dots=[(at, style.ACCENT, "#ffffff", 15)])
    field = replace(now.raster, scale=scale.between(min(scale.low, np.nanmin(after.values)), None))
    now = replace(now, title="sd now, and the places", raster=field, marks=marks)
    return [now, replace(now, title="sd that would remain", raster=replace(field, layers=[after]))]


def _remaining(sd: Layer, design: NetworkDesign, frame: Frame) -> Floats:
    """Return the share of the sd that would remain at each cell, between those of the lattice."""
    known, valid = np.column_stack(frame.project(design.lattice)), np.isfinite(sd.values)
    wanted, shares = np.column_stack(frame.project(sd.observations()[0])), np.ones(valid.shape)
    distances, nearest = KDTree(known).query(np.nan_to_num(wanted), [1, 2, 3, 4, 5][: len(known)])
    weights = (
        1 / distances.clip(1e-9 * distances.max()) - 0.999 / distances[:, -1:].clip(1e-300)
    ) ** 1.5
    shares[valid] = np.average(design.remaining[nearest], axis=1, weights=weights)
    return shares


def _projected(places: pd.DataFrame, frame: Frame) -> Floats:
    x, y = places.iloc[:, :2].to_numpy().T
    return np.column_stack(frame.project(Places(x, y, LONLAT if frame.located else None)))
