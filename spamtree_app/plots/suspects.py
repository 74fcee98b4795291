"""Suspect observations are shown as rings on the maps of their variables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spamtree_app.plots import style
from spamtree_app.plots.frame import Frame
from spamtree_app.plots.scene import Marks, Scene, by_kind, data_scene
from spamtree_engine import Layer, Places
from spamtree_engine.frontend import Suspect


def suspect_scenes(outcomes: Sequence[Layer], suspects: Sequence[Suspect]) -> list[Scene]:
    """Return a scene of the observations of each variable that has suspects, with those ringed."""
    names = dict.fromkeys(suspect["variable"] for suspect in suspects)
    frame, scenes = Frame.around([layer for layer in outcomes if layer.name in names]), []
    for name in names:
        layers = [layer for layer in outcomes if layer.name == name]
        places = (_place(suspect, layers) for suspect in suspects if suspect["variable"] == name)
        at = np.hstack([frame.project(place) for place in places]).T
        rings = Marks(dots=[(at, None, "#ffffff", 25), (at, None, style.CHOSEN, 22)])
        scenes.append(replace(data_scene(frame, *by_kind(layers)), marks=rings))
    return scenes


def _place(suspect: Suspect, layers: Sequence[Layer]) -> Places:
    """Return a suspect's place, in the coordinate system of the layer that it is from."""
    crs = next(x.crs for x in layers if len(layers) == 1 or _holds(x, suspect))
    return Places(np.array([suspect["x"]]), np.array([suspect["y"]]), crs)


def _holds(layer: Layer, suspect: Suspect) -> bool:
    places = layer.places(np.flatnonzero(layer.values == suspect["value"]))
    return bool(np.isclose(places.x, suspect["x"]).any())
