"""The arrays that show a scene in one view.

Nothing here touches HoloViews, whose options are not thread-safe, so a server can do this slow
part in any thread.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spamtree_app.plots import rasterise
from spamtree_app.plots.contours import contours
from spamtree_app.plots.frame import Frame, Viewport
from spamtree_app.plots.outlines import Lines, land_mask, outlines
from spamtree_app.plots.scene import Field, Scale, Scene, Sketch
from spamtree_app.plots.style import LIGHT, Theme, faded
from spamtree_engine import Grid
from spamtree_engine.frontend import Floats

# Opacity, in hexadecimal, and width.
_LINES = {"states": ("59", 0.7), "borders": ("b3", 1), "coasts": ("bf", 0.8), "lakes": ("73", 0.6)}


@dataclass(frozen=True, eq=False)
class Picture:
    """A scene reduced to one view.

    positions: (2, m, m), the coordinates to report on hover, on a mesh over the view.
    remark: what the reader must be told if there is too much in view to draw it all.
    """

    scene: Scene
    view: Viewport
    theme: Theme
    image: rasterise.Image
    veil: rasterise.Image
    contours: Floats
    labels: pd.DataFrame
    dots: pd.DataFrame
    outlines: dict[str, Floats]
    tree: Sketch | None
    positions: Floats
    remark: str

    @property
    def strokes(self) -> list[tuple[Floats, str, float]]:
        """The outlines and contours from the bottom up, each with its colour and width."""
        shapes, raster = self.outlines, bool(self.scene.raster)
        halo = "#ffffff4d" if self.theme.ink == LIGHT.ink else "#ffffff33"
        halos = [(shapes[kind], halo, 2) for kind in ("coasts", "borders", "states")]
        ink = LIGHT.ink if raster else self.theme.ink
        lines = [(shapes[kind], ink + alpha, width) for kind, (alpha, width) in _LINES.items()]
        traced = [(self.contours, "#ffffff66", 2.4), (self.contours, "#10181fcc", 0.9)]
        return [*halos * raster, *lines, *traced * self.scene.contours]

    @property
    def legends(self) -> list[Scale]:
        """The colour bars, from left to right."""
        scene = self.scene
        fields = (scene.raster, None if scene.plain_stations else scene.stations)
        scales = list(dict.fromkeys(field.scale for field in fields if field))
        if scene.veil:
            middle = scales[0].palette[len(scales[0].palette) // 2]
            scales.append(replace(scene.veil.scale, palette=faded(middle, self.theme)))
        return scales

    @property
    def dot_style(self) -> tuple[float, str, str | None]:
        """The stations' diameter in pixels, and the colours of their edges and of a halo.

        Over a raster, a dark edge in a light halo shows on every colour.
        """
        scene = self.scene
        room = self.view.width * self.view.height / max(len(self.dots), 1)
        size = float(np.clip(0.3 * np.sqrt(room), 3.5, 11)) * (0.6 if scene.plain_stations else 1)
        crowded = room < 600  # when strong edges would hide the map
        if scene.raster and room < 200:  # halos would run together; grey shows on most colours
            return size, "#8c8c8c99", None
        if not scene.raster:
            return size, self.theme.ink + ("8c" if crowded else "e6"), None
        return (
            size,
            LIGHT.ink + ("8c" if crowded else "e6"),
            "#ffffff" + ("66" if crowded else "d9"),
        )


def picture(scene: Scene, view: Viewport, theme: Theme = LIGHT) -> Picture:
    image = _image(scene.raster, scene, view)
    traced = np.empty((0, 2)), pd.DataFrame({"x": [], "y": [], "text": []})
    if scene.contours and scene.raster:
        grid = scene.raster.layers[-1].geometry
        cell = rasterise.cell_size(grid, scene.frame).max() if isinstance(grid, Grid) else 0
        traced = contours(image, scene.raster.scale, view, np.nan_to_num(cell))
    points = rasterise.in_view(scene.points, view)
    knots = rasterise.in_view(scene.tree.knots, view) if scene.tree else ()
    remark = "Crowded points are averaged" * (len(points) > rasterise.MAX_DOTS)
    remark = remark or "Only some of the knots are drawn" * (len(knots) > rasterise.MAX_DOTS)
    return Picture(
        scene,
        view,
        theme,
        image,
        _image(scene.veil, scene, view),
        *traced,
        rasterise.dots(points, view),
        outlines(scene.frame, view),
        _visible(scene.tree, view) if scene.tree else None,
        _positions(scene.frame, view),
        remark,
    )


def _image(field: Field | None, scene: Scene, view: Viewport) -> rasterise.Image:
    if field is None:
        return np.full((2, 2), np.nan, np.float32)
    image = rasterise.image(
        field.layers, scene.frame, view, "max" if field.scale.classes else "mean"
    )
    if scene.land_only:
        image[~land_mask(scene.frame, view)] = np.nan
    return image


def _visible(tree: Sketch, view: Viewport) -> Sketch:
    knots = rasterise.in_view(tree.knots, view)
    if len(knots) > rasterise.MAX_DOTS:
        knots = knots.sample(rasterise.MAX_DOTS, random_state=0).sort_index()
    return Sketch(Lines(tree.cuts).within(view), Lines(tree.next_cuts).within(view), knots)


def _positions(frame: Frame, view: Viewport, size: int = 25) -> Floats:
    x, y = view.mesh(size)
    if frame.located and not frame.in_degrees:
        places = frame.places(np.column_stack([x, y]))
        x, y = (places.x - frame.meridian + 180) % 360 - 180 + frame.meridian, places.y
    return np.reshape([x, y], (2, size, size))
