"""A HoloViews hook for a map's lesser layers: outlines, tiles, a veil, labels and marks.

Each HoloViews element costs milliseconds at every redraw. These are plain Bokeh glyphs, which are
made when they are first needed.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from bokeh import models
from bokeh.models.glyph import Glyph
from bokeh.models.renderers import GlyphRenderer

from spamtree_app.plots import style
from spamtree_app.plots.picture import Picture
from spamtree_app.plots.tiles import tiles
from spamtree_engine.frontend import Floats


def overlay(picture: Picture, plot: Any, _: Any) -> None:
    scene, theme = picture.scene, picture.theme
    left, bottom, right, top = picture.view.bounds

    def layer(
        name: str, data: Any, glyph: Callable[[], Glyph], beside_raster: int | None = None
    ) -> Any:
        """Fill a layer. beside_raster: 0 puts it just under the raster, and 1 just over it."""
        if name not in plot.handles and len(next(iter(data.values()))):
            renderer = GlyphRenderer(data_source=models.ColumnDataSource(data), glyph=glyph())
            stack = list(plot.state.renderers)
            raster = next(i for i, r in enumerate(stack) if isinstance(r.glyph, models.Image))
            stack.insert(len(stack) if beside_raster is None else raster + beside_raster, renderer)
            plot.handles[name], plot.state.renderers = renderer, stack
        elif name in plot.handles:
            plot.handles[name].data_source.data = data
        return plot.handles[name].glyph if name in plot.handles else None

    layer("map_outlines", _strokes(picture.strokes), _lines, 1)
    layer("map_tiles", tiles(scene.tiles, scene.frame, picture.view).to_dict("list"), _tiles, 0)

    veil = {"image": picture.veil[::-1], "x": left, "y": bottom}
    veil |= {"dw": right - left, "dh": top - bottom}
    glyph = layer("map_veil", {k: [v] * bool(scene.veil) for k, v in veil.items()}, _veil, 1)
    if scene.veil:
        scale = scene.veil.scale
        glyph.color_mapper.update(palette=style.veil(theme), low=scale.low, high=scale.high)

    layer("map_lines", _strokes(scene.marks.lines), _lines)
    layer("map_labels", picture.labels.to_dict("list"), _labels)

    x, y = np.vstack([np.empty((0, 2)), *(group[0] for group in scene.marks.dots)]).T
    looks = {
        name: [group[i] for group in scene.marks.dots for _ in group[0]]
        for i, name in enumerate(("fill", "edge", "size"), 1)
    }
    layer("map_dots", {"x": x, "y": y, **looks}, _dots)


def halo(picture: Picture, plot: Any, _: Any) -> None:
    """Draw a ring under each station. It is a hook for the stations, whose data it shares."""
    if "map_halo" not in plot.handles:
        dots, stack = plot.handles["glyph_renderer"], list(plot.state.renderers)
        ring = models.Scatter(x=dots.glyph.x, y=dots.glyph.y, fill_color=None, line_width=1.1)
        plot.handles["map_halo"] = GlyphRenderer(data_source=dots.data_source, glyph=ring)
        stack.insert(stack.index(dots), plot.handles["map_halo"])
        plot.state.renderers = stack
    size, _, colour = picture.dot_style
    plot.handles["map_halo"].visible = colour is not None
    plot.handles["map_halo"].glyph.update(size=size + 1.9, line_color=colour)


def _strokes(lines: Sequence[tuple[Floats, str, float]]) -> dict[str, list[Any]]:
    return {
        "xs": [line[:, 0] for line, _, _ in lines],
        "ys": [line[:, 1] for line, _, _ in lines],
        "colour": [colour for _, colour, _ in lines],
        "width": [width for _, _, width in lines],
    }


def _tiles() -> Glyph:
    return models.ImageURL(url="url", x="x", y="y", w="size", h="size")  # from the top left


def _veil() -> Glyph:
    return models.Image(
        color_mapper=models.LinearColorMapper(palette=style.VALUES, nan_color="#00000000")
    )


def _lines() -> Glyph:
    return models.MultiLine(line_color="colour", line_width="width", line_join="round")


def _dots() -> Glyph:
    return models.Scatter(size="size", fill_color="fill", line_color="edge", line_width=1.8)


def _labels() -> Glyph:
    box: dict[str, Any] = {"padding": (3, 1), "border_radius": 3}
    return models.Text(
        anchor="center",
        **box,
        background_fill_color="#ffffffd9",
        text_color=style.LIGHT.ink,
        text_font={"value": style.FONT},
        text_font_size="11px",
    )
