"""Backgrounds that the browser fetches from the internet, once the user has asked for one."""

import os

import numpy as np
import pandas as pd
import xyzservices

from spamtree_app.plots.frame import Frame, Viewport

_SIDE = 256  # pixels


def providers() -> dict[str, xyzservices.TileProvider]:
    known = xyzservices.providers
    found = {"Streets": known.OpenStreetMap.Mapnik, "Terrain": known.OpenTopoMap}
    if address := os.environ.get("SPAMTREE_TILES"):
        found["This server's"] = xyzservices.TileProvider(name="Own", url=address, attribution="")
    return found


def tiles(name: str, frame: Frame, view: Viewport) -> pd.DataFrame:
    """Return the address, top left corner and size of each tile in a Mercator view."""
    rows = []
    if frame.located and (provider := providers().get(name)):
        finest = provider.get("max_zoom", 18)
        zoom = int(np.clip(round(np.log2(frame.girth / _SIDE / view.pixel)), 0, finest))
        count, size = 2**zoom, frame.girth / 2**zoom
        west, north = -frame.girth * (0.5 + frame.meridian / 360), frame.girth / 2
        left, bottom, right, top = view.bounds
        first, last = (int((x - west) // size) for x in (left, right))
        high, low = (int((north - y) // size) for y in (top, bottom))
        rows = [
            (provider.build_url(i % count, j, zoom), west + i * size, north - j * size, size)
            for i in range(max(first, -count), min(last + 1, 2 * count))
            for j in range(max(high, 0), min(low + 1, count))
        ]
    return pd.DataFrame(rows, columns=["url", "x", "y", "size"])


def credit(name: str) -> str:
    return providers()[name].attribution.replace("(C)", "©") if name in providers() else ""
