"""A tree as a scene: its cells and knots down to a level, and the relatives of a node."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spamtree_app.plots import style
from spamtree_app.plots.frame import Frame
from spamtree_app.plots.scene import Field, Marks, Scale, Scene, Sketch
from spamtree_engine import Layer
from spamtree_engine.frontend import Floats, Ints, Lineage, Tree

_GAP = np.full((1, 2), np.nan)
_LIT_POINTS = 2500


def tree_scene(tree: Tree, level: int, frame: Frame, *, above: bool = True) -> Scene:
    """Return a scene of a level's cells and knots (0 for the roots), and any `above` them."""
    cuts = [_cuts(tree, each, frame) for each in range(level + 2)]
    levels = range(0 if above else level, level + 1)
    knots = pd.concat([_knots(tree, each, frame) for each in levels], ignore_index=True)
    full = np.clip(260 / np.sqrt(max(len(knots), 1)), 3.5, 12)
    # Knots of several variables in one place are drawn as rings, one inside the other.
    inner = knots.groupby([knots.x.astype(np.float32), knots.y.astype(np.float32)]).cumcount()
    knots["size"] = np.where(knots.level == level + 1, full, 0.65 * full) * 0.6**inner
    sketch = Sketch(np.vstack(cuts[:-1]), cuts[-1], knots)
    return Scene(frame, f"Level {level + 1} of {tree.levels}", tree=sketch)


def lineage_marks(tree: Tree, lineage: Lineage, frame: Frame) -> Marks:
    """Return marks for a node's cell and points, and for the branches above it."""
    points = lineage.observations(tree)
    points = np.random.default_rng(0).permutation(points)[:_LIT_POINTS]
    above = np.flatnonzero(np.isin(tree.knot_branch, lineage.ancestors))
    own = np.flatnonzero(tree.knot_branch == lineage.branch)[: 0 if lineage.is_leaf else None]

    def at(observations: Ints) -> Floats:
        places = tree.dataset.domain.places(tree.dataset.coords[observations])
        return np.column_stack(frame.project(places))

    def colour(branch: int) -> str:
        return style.PARENT if branch in lineage.parents else style.MUTED

    cells = [(_box(tree, branch, frame), colour(branch), 2.5) for branch in lineage.ancestors]
    return Marks(
        [*cells, (_box(tree, lineage.branch, frame), style.CHOSEN, 3.5)],
        [
            (at(points), f"{style.CHOSEN}80", None, 3),
            (at(tree.knot_index[np.setdiff1d(above, lineage.knots)]), None, style.MUTED, 10),
            (at(tree.knot_index[lineage.knots]), None, style.PARENT, 10),
            (at(tree.knot_index[own]), None, style.CHOSEN, 14),
        ],
    )


def correlation_scenes(treed: Layer, exact: Layer, origin: Floats, frame: Frame) -> list[Scene]:
    """Return two correlations on one scale, and their difference. origin: (1, 2), on the map."""
    difference = replace(treed, values=treed.values - exact.values)
    largest, miss = (max(np.nanmax(np.abs(x.values)), 1e-3) for x in (exact, difference))
    shared = Scale("Correlation", style.DIVERGING, -largest, largest)
    if np.nanmin(exact.values) >= 0:
        shared = Scale("Correlation", style.VALUES, 0, largest)
    fields = {
        "Under the tree": Field([treed], shared, "Correlation"),
        "Exact": Field([exact], shared, "Correlation"),
        "Tree minus exact": Field(
            [difference], Scale("Difference", style.DIVERGING, -miss, miss), "Difference"
        ),
    }
    marks = Marks(dots=[(origin, style.CHOSEN, "#ffffff", 9)])
    return [Scene(frame, title, field, marks=marks) for title, field in fields.items()]


def _box(tree: Tree, branch: int, frame: Frame) -> Floats:
    """Return the outline of a branch's cell. Cells on the globe have none that is simple."""
    if not tree.dataset.domain.has_compass:
        return _GAP
    corners = tree.box[branch][[[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]], [0, 1]]
    outline = np.linspace(corners[:-1], corners[1:], 16, axis=1).reshape(-1, 2)
    return frame.project_lines(tree.dataset.domain.places(outline @ tree.rotation.T))


def _cuts(tree: Tree, level: int, frame: Frame) -> Floats:
    return np.vstack([frame.project_lines(tree.dataset.domain.places(tree.cut_lines(level))), _GAP])


def _knots(tree: Tree, level: int, frame: Frame) -> pd.DataFrame:
    coords, variable = tree.knots(level)
    x, y = frame.project(tree.dataset.domain.places(coords))
    names = np.array(tree.dataset.names, dtype=object)
    colours = np.array(list(style.variable_colours(tree.dataset.names).values()), dtype=object)
    columns = {"variable": names[variable], "colour": colours[variable], "level": level + 1}
    return pd.DataFrame({"x": x, "y": y, **columns})
