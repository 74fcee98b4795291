"""Contours of a raster, as it is seen in one view."""

from typing import cast

import contourpy
import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter

from spamtree_app.plots.frame import Viewport
from spamtree_app.plots.rasterise import Image
from spamtree_app.plots.scene import Scale
from spamtree_engine.frontend import Floats

_STEP = 3  # pixels between the values that are traced
_SHORTEST, _LABELLED = 12, 50  # steps along a line
_LABEL_ROOM = 70  # pixels


def contours(
    image: Image, scale: Scale, view: Viewport, cell: float
) -> tuple[Floats, pd.DataFrame]:
    """Return contours at round values, (n, 2) with NaN between, and labels: x, y and text.

    cell: the size of the raster's cells on the map, whose corners are smoothed away.
    """
    coarse = image[_STEP // 2 :: _STEP, _STEP // 2 :: _STEP].astype(float)
    known, blur = np.isfinite(coarse), np.clip(0.6 * cell / view.pixel / _STEP, 1, 20)
    total, weight = (gaussian_filter(x, blur) for x in (np.nan_to_num(coarse), known * 1.0))
    smooth = np.ma.masked_array(total / weight.clip(1e-9), ~known)
    tracer = contourpy.contour_generator(z=smooth, line_type="Separate")
    pieces = [
        (level, np.column_stack(view.transform @ tuple(_STEP * (line.T + 0.5))))
        for level in MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(scale.low, scale.high)
        for line in cast(list[Floats], tracer.lines(level))
        if len(line) >= _SHORTEST
    ]
    labels: list[tuple[float, float, str]] = []
    for level, line in sorted(pieces, key=lambda piece: -len(piece[1])):
        x, y = line[len(line) // 2]
        room = min((np.hypot(x - u, y - v) for u, v, _ in labels), default=np.inf)
        if len(line) >= _LABELLED and room > _LABEL_ROOM * view.pixel:
            labels.append((x, y, f"{level:.6g}".replace("-", "−")))
    gap = np.full((1, 2), np.nan)
    lines = np.vstack([gap, *(part for _, line in pieces for part in (line, gap))])
    return lines, pd.DataFrame(labels, columns=["x", "y", "text"])
