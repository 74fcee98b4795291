"""This module turns cuts into lines that can be drawn on a map."""

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.data.domain import EARTH_RADIUS_KM, Domain, Sphere
from spamtree_engine.tree.partition import Cell, Cut


def trace_cuts(cuts: list[Cut], outline: Cell | None, domain: Domain, rotation: Floats) -> Floats:
    """Return the cuts and a cell's outline in model coordinates, with NaN rows between lines."""
    flat = not isinstance(domain, Sphere)
    if outline is not None and flat:
        sides = [(axis, side[axis]) for axis in range(2) for side in (outline.low, outline.high)]
        cuts = [*(Cut(outline, axis, position, 0) for axis, position in sides), *cuts]
    if not cuts:
        return np.empty((0, domain.dimensions))
    low = np.array([cut.cell.low[: domain.dimensions] for cut in cuts])
    high = np.array([cut.cell.high[: domain.dimensions] for cut in cuts])
    normal = np.eye(domain.dimensions)[[cut.axis for cut in cuts]]
    position = np.array([[cut.position] for cut in cuts])
    if flat:
        lines = _segments(*(np.where(normal, position, end) for end in (low, high)))
    else:
        centre = -domain.centre / domain.diameter @ rotation
        lines = _arcs(low, high, normal, position, centre, EARTH_RADIUS_KM / domain.diameter)
    gaps = np.full((len(cuts), 1, domain.dimensions), np.nan)
    points = np.concatenate([lines, gaps], axis=1).reshape(-1, domain.dimensions)
    blank = np.isnan(points[:, 0])
    return points[~(blank & np.r_[True, blank[:-1]])] @ rotation.T


def _segments(start: Floats, end: Floats) -> Floats:
    """Return straight lines, in enough pieces to bend with a map's projection."""
    pieces = int(np.ceil(32 * np.linalg.norm(end - start, axis=1).max())) or 1
    return np.linspace(start, end, pieces + 1, axis=1)


def _arcs(
    low: Floats, high: Floats, normal: Floats, position: Floats, centre: Floats, radius: float
) -> Floats:
    """Return where each plane meets the globe, inside its box."""
    first, second = np.roll(normal, 1, axis=1), np.roll(normal, 2, axis=1)
    middle = np.where(normal, position, centre)
    ring = np.sqrt((radius**2 - ((middle - centre) ** 2).sum(axis=1)).clip(0))
    towards = (low + high) / 2 - middle
    bearing = np.arctan2((towards * second).sum(axis=1), (towards * first).sum(axis=1))
    half = np.minimum(np.linalg.norm(high - low, axis=1) / np.maximum(ring, 1e-12), np.pi)
    angle = (bearing + half * np.linspace(-1, 1, 129)[:, None])[..., None]
    points = middle + ring[:, None] * (np.cos(angle) * first + np.sin(angle) * second)
    inside = ((points >= low) & (points <= high)).all(axis=-1, keepdims=True)
    return np.where(inside, points, np.nan).transpose(1, 0, 2)
