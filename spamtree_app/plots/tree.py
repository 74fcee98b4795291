"""A tree as a scene: its cells and knots down to a level."""

import numpy as np
import pandas as pd

from spamtree_app.plots.frame import Frame
from spamtree_app.plots.scene import Scene, Sketch
from spamtree_app.plots.style import variable_colours
from spamtree_engine.arrays import Floats
from spamtree_engine.tree.tree import Tree

_GAP = np.full((1, 2), np.nan)


def tree_scene(tree: Tree, level: int, frame: Frame, *, above: bool = True) -> Scene:
    """The cells of a level (0 for the roots) with their knots, and if `above` those higher up."""
    cuts = [_cuts(tree, each, frame) for each in range(level + 2)]
    levels = range(0 if above else level, level + 1)
    knots = pd.concat([_knots(tree, each, frame) for each in levels], ignore_index=True)
    full = np.clip(260 / np.sqrt(max(len(knots), 1)), 3.5, 12)
    # Knots of several variables in one place are drawn as rings, one inside the other.
    inner = knots.groupby([knots.x.astype(np.float32), knots.y.astype(np.float32)]).cumcount()
    knots["size"] = np.where(knots.level == level + 1, full, 0.65 * full) * 0.6**inner
    sketch = Sketch(np.vstack(cuts[:-1]), cuts[-1], knots)
    return Scene(frame, f"Level {level + 1} of {tree.levels}", tree=sketch)


def _cuts(tree: Tree, level: int, frame: Frame) -> Floats:
    return np.vstack([frame.project_lines(tree.dataset.frame.places(tree.cut_lines(level))), _GAP])


def _knots(tree: Tree, level: int, frame: Frame) -> pd.DataFrame:
    coords, variable = tree.knots(level)
    x, y = frame.project(tree.dataset.frame.places(coords))
    names = np.array(tree.dataset.names, dtype=object)
    colours = np.array(list(variable_colours(tree.dataset.names).values()), dtype=object)
    columns = {"variable": names[variable], "colour": colours[variable], "level": level + 1}
    return pd.DataFrame({"x": x, "y": y, **columns})
