"""The arrays that show a scene in one view.

Nothing here touches HoloViews, whose options are not thread-safe, so a server can do this slow
part in any thread.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spamtree_app.plots import rasterise
from spamtree_app.plots.frame import Frame, Viewport
from spamtree_app.plots.outlines import Lines, land_mask, outlines
from spamtree_app.plots.scene import Scene, Sketch
from spamtree_engine.arrays import Floats
from spamtree_engine.data.places import Places


@dataclass(frozen=True, eq=False)
class Picture:
    """A scene reduced to one view.

    positions: (2, m, m), the coordinates to report on hover, on a mesh over the view.
    """

    scene: Scene
    view: Viewport
    image: rasterise.Image
    dots: pd.DataFrame
    outlines: dict[str, Floats]
    tree: Sketch | None
    positions: Floats


def picture(scene: Scene, view: Viewport) -> Picture:
    image = np.full((2, 2), np.nan, np.float32)
    if scene.raster:
        image = rasterise.image(scene.raster.layers, scene.frame, view)
        if scene.land_only:
            image[~land_mask(scene.frame, view)] = np.nan
    return Picture(
        scene,
        view,
        image,
        rasterise.dots(scene.points, view),
        outlines(scene.frame, view),
        _visible(scene.tree, view) if scene.tree else None,
        _positions(scene.frame, view),
    )


def _visible(tree: Sketch, view: Viewport) -> Sketch:
    left, bottom, right, top = view.bounds
    knots = tree.knots[tree.knots.x.between(left, right) & tree.knots.y.between(bottom, top)]
    if len(knots) > rasterise.MAX_DOTS:
        knots = knots.sample(rasterise.MAX_DOTS, random_state=0).sort_index()
    return Sketch(Lines(tree.cuts).within(view), Lines(tree.next_cuts).within(view), knots)


def _positions(frame: Frame, view: Viewport, size: int = 25) -> Floats:
    x, y = view.mesh(size)
    if frame.centre:
        x, y = Places(x, y, frame.crs).lonlat()
        x = (x - frame.centre[0] + 180) % 360 - 180 + frame.centre[0]  # no jump at the date line
    return np.reshape([x, y], (2, size, size))
