"""A picture as a GeoViews map.

Every map has the same elements whatever it shows, so that a live one is updated in place.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import geoviews as gv
import holoviews as hv
import numpy as np
import pandas as pd

from spamtree_app.plots import guides, style
from spamtree_app.plots.frame import Frame
from spamtree_app.plots.picture import Picture
from spamtree_app.plots.scene import Field, Sketch
from spamtree_engine.arrays import Floats

gv.extension("bokeh", logo=False)

_LINES = {
    "states": {"color": style.INK, "alpha": 0.35, "line_width": 0.7},
    "borders": {"color": style.INK, "alpha": 0.7, "line_width": 1},
    "coasts": {"color": style.INK, "alpha": 0.75, "line_width": 0.8},
    "lakes": {"color": style.INK, "alpha": 0.45, "line_width": 0.6},
}
_FIXED = {"apply_ranges": False, "show_legend": False, "default_tools": []}


def map_plot(picture: Picture, hooks: Sequence[guides.Hook] = ()) -> hv.Overlay:
    """Land and water, then the raster, the outlines, the tree and the stations."""
    frame, shapes = picture.scene.frame, picture.outlines
    left, bottom, right, top = picture.view.bounds
    elements = [
        _area(shapes["land"], style.LAND),
        _area(shapes["lakes"], style.SEA),
        _raster(picture),
        _line(_halo(picture), color="white", alpha=0.3, line_width=2.2),
        *(_line(shapes[kind], **options) for kind, options in _LINES.items()),
        *(_tree(picture.tree, frame) if picture.tree else ()),
        _stations(picture),
    ]
    axes: dict[str, Any] = {"xaxis": None, "yaxis": None} if frame.located else {"labelled": []}
    return hv.Overlay(elements).opts(
        **_FIXED,
        **axes,
        projection=frame.projection,
        xlim=(left, right),
        ylim=(bottom, top),
        responsive=True,
        title="",
        border=0,
        bgcolor=style.SEA if frame.centre else style.LAND,
        hooks=[partial(guides.furnish, picture.scene), *hooks],
    )


def _area(rings: Floats, colour: str) -> hv.Polygons:
    """Rings joined into one by bridges of no width. Sent one by one, they would take a second."""
    gaps = np.flatnonzero(np.isnan(rings[:, 0]))
    joined = rings.copy()
    joined[gaps] = rings[np.r_[0, gaps + 1][:-1]]
    joined = np.insert(joined, gaps + 1, rings[:1], axis=0) if len(gaps) else joined
    return hv.Polygons([joined] if len(gaps) else []).opts(
        **_FIXED, fill_color=colour, line_color=None
    )


def _line(lines: Floats, **options: Any) -> hv.Path:
    return hv.Path([lines[:-1]] if len(lines) else []).opts(**_FIXED, **options, line_join="round")


def _halo(picture: Picture) -> Floats:
    """The outlines that must stay visible over a raster's darkest colours."""
    kinds = ("coasts", "borders", "states") if picture.scene.raster else ()
    return np.vstack([np.empty((0, 2)), *(picture.outlines[kind] for kind in kinds)])


def _points(table: pd.DataFrame, frame: Frame) -> hv.Points:
    values = [column for column in table if column not in ("x", "y")]
    if frame.located:
        points = gv.Points(table, ["x", "y"], values, crs=frame.projection)
        return points.opts(**_FIXED, projection=frame.projection)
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
        hooks=[
            partial(guides.colour_bar, field.scale if field else None, 0),
            partial(guides.value_hover, picture, field, "image"),
        ],
    )


def _stations(picture: Picture) -> hv.Points:
    field, raster = picture.scene.stations, picture.scene.raster
    plain = picture.scene.plain_stations
    needs_bar = field and not plain and not (raster and raster.scale == field.scale)
    own_scale = field.scale if field and needs_bar else None
    room = picture.view.width * picture.view.height / max(len(picture.dots), 1)
    return _points(picture.dots, picture.scene.frame).opts(
        **_colours(field),
        color="value",
        fill_alpha=0 if plain else 1,
        size=float(np.clip(0.3 * np.sqrt(room), 3.5, 11)) * (0.6 if plain else 1),
        line_color="white" if raster and not (plain or needs_bar) else style.INK,
        line_width=0.8,
        line_alpha=0.9 if room > 600 else 0.55,  # in a crowd, the edges would hide the map
        hooks=[
            partial(guides.colour_bar, own_scale, 1 if raster else 0),
            partial(guides.value_hover, picture, field, "value"),
        ],
    )


def _tree(tree: Sketch, frame: Frame) -> list[hv.Element]:
    # HoloViews drops a column whose values are all equal, which the live glyph still refers to.
    unseen = tree.knots[:1].assign(size=0)
    knots = _points(pd.concat([unseen, tree.knots]), frame).opts(
        color="colour", size="size", line_color=None, hooks=[guides.knot_hover]
    )
    return [
        _line(tree.next_cuts, color=style.CUTS, line_width=1, line_dash="dashed"),
        _line(tree.cuts, color=style.CUTS, line_width=1.8),
        knots,
    ]
