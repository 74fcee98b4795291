"""A picture as a GeoViews map.

Every map has the same elements whatever it shows, so that a live one is updated in place.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import cartopy.crs as ccrs
import geoviews as gv
import holoviews as hv
import numpy as np
import pandas as pd

from spamtree_app.plots import guides, style
from spamtree_app.plots.frame import EQUATOR, Frame
from spamtree_app.plots.overlays import halo, overlay
from spamtree_app.plots.picture import Picture
from spamtree_app.plots.scene import Field, Sketch
from spamtree_engine.frontend import Floats

gv.extension("bokeh", logo=False)

_FIXED = {"apply_ranges": False, "show_legend": False, "default_tools": []}


def map_plot(picture: Picture, hooks: Sequence[guides.Hook] = ()) -> hv.Overlay:
    """Draw land and water, then the raster, the tree and the stations."""
    frame, shapes, theme = picture.scene.frame, picture.outlines, picture.theme
    left, bottom, right, top = picture.view.bounds
    elements = [
        _area(shapes["land"], theme.land),
        _area(shapes["lakes"], theme.sea),
        _raster(picture),
        *(_tree(picture.tree, frame, theme) if picture.tree else ()),
        _stations(picture),
    ]
    axes: dict[str, Any] = {"xaxis": None, "yaxis": None} if frame.located else {"labelled": []}
    return hv.Overlay(elements).opts(
        **_FIXED,
        **axes,
        projection=_projection(frame),
        xlim=(left, right),
        ylim=(bottom, top),
        responsive=True,
        title="",
        border=0,
        hooks=[partial(guides.furnish, picture), partial(overlay, picture), *hooks],
    )


@lru_cache(maxsize=8)
def _projection(frame: Frame) -> ccrs.Projection:
    if frame.crs is None or frame.in_degrees:
        return ccrs.PlateCarree()
    projection = ccrs.Projection(frame.crs.to_wkt())
    projection.bounds = (-EQUATOR, EQUATOR, -EQUATOR, EQUATOR)
    return projection


def _area(rings: Floats, colour: str) -> hv.Polygons:
    """Fill rings as one polygon, joined by bridges of no width. One by one, they take a second."""
    gaps = np.flatnonzero(np.isnan(rings[:, 0]))
    joined = rings.copy()
    joined[gaps] = rings[np.r_[0, gaps + 1][:-1]]
    joined = np.insert(joined, gaps + 1, rings[:1], axis=0) if len(gaps) else joined
    return hv.Polygons([joined] if len(gaps) else []).opts(
        **_FIXED, fill_color=colour, line_color=None
    )


def _line(lines: Floats, **options: Any) -> hv.Path:
    return hv.Path([lines[:-1]] if len(lines) else []).opts(**_FIXED, **options, line_join="round")


def _points(table: pd.DataFrame, frame: Frame) -> hv.Points:
    values = [column for column in table if column not in ("x", "y")]
    if frame.located:
        points = gv.Points(table, ["x", "y"], values, crs=_projection(frame))
        return points.opts(**_FIXED, projection=_projection(frame))
    return hv.Points(table, ["x", "y"], values).opts(**_FIXED)


def _colours(field: Field | None) -> dict[str, Any]:
    if field is None:
        return {"cmap": list(style.VALUES), "clim": (0, 1)}
    return {"cmap": list(field.scale.palette), "clim": (field.scale.low, field.scale.high)}


def _raster(picture: Picture) -> hv.Image:
    field = picture.scene.raster
    value = hv.Dimension("value", range=_colours(field)["clim"])  # spares a scan for the range
    return hv.Image(picture.image, vdims=[value], bounds=picture.view.bounds, rtol=1).opts(
        **_FIXED,
        **_colours(field),
        alpha=0.75 if picture.scene.tiles else 1,
        hooks=[partial(guides.value_hover, picture, field, "image")],
    )


def _stations(picture: Picture) -> hv.Points:
    field, (size, edge, _) = picture.scene.stations, picture.dot_style
    return _points(picture.dots, picture.scene.frame).opts(
        **_colours(field),
        color="value",
        fill_alpha=0 if picture.scene.plain_stations else 1,
        size=size,
        line_color=edge,
        line_width=0.8,
        # HoloViews sends the values in a column that is named after the option.
        hooks=[partial(guides.value_hover, picture, field, "color"), partial(halo, picture)],
    )


def _tree(tree: Sketch, frame: Frame, theme: style.Theme) -> list[hv.Element]:
    # HoloViews drops a column whose values are all equal, which the live glyph still refers to.
    unseen = tree.knots[:1].assign(size=0, colour="#000000")
    knots = _points(pd.concat([unseen, tree.knots]), frame).opts(
        color="colour", size="size", line_color=None, hooks=[guides.knot_hover]
    )
    return [
        _line(tree.next_cuts, color=theme.cuts, line_width=1, line_dash="dashed"),
        _line(tree.cuts, color=theme.cuts, line_width=1.8),
        knots,
    ]
