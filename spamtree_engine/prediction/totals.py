"""A mean over a polygon becomes a total, and a share an area, by the size of the polygon."""

import numpy as np
import shapely
from pyproj import CRS, Geod

from spamtree_engine.arrays import Floats
from spamtree_engine.data.places import LONLAT, Places
from spamtree_engine.model.covariance.parameters import product
from spamtree_engine.prediction.areas import COVERED
from spamtree_engine.prediction.predictor import Estimates, Prediction


def polygon_areas(shapes: np.ndarray, crs: CRS | None) -> Floats:
    """Return each area: in km² on the WGS 84 ellipsoid, or in the unit of planar coordinates."""
    if crs is None:
        return shapely.area(shapes)

    def of_ring(ring: shapely.LinearRing) -> float:
        x, y = shapely.get_coordinates(shapely.segmentize(ring, ring.length / 200)).T
        return abs(Geod(ellps="WGS84").polygon_area_perimeter(*Places(x, y, crs).to(LONLAT))[0])

    def of_part(part: shapely.Polygon) -> float:
        return of_ring(part.exterior) - sum(map(of_ring, part.interiors))

    return np.array([sum(map(of_part, shapely.get_parts(shape))) for shape in shapes]) / 1e6


def with_totals(means: Prediction, outcomes: int, areas: Floats, unit: str) -> Prediction:
    """Add the total of each outcome, and turn the shares that follow them into areas.

    Both are over the part of a polygon that is covered.
    """

    def times_area(field: Estimates, name: str, units: str) -> Estimates:
        ground = areas * field.statistics[COVERED]
        kept = (x for x in field.statistics if x.kind in ("mean", "sd", "quantile"))
        return Estimates(name, units, {x: ground * field.statistics[x] for x in kept})

    own, shares = means.fields[:outcomes], means.fields[outcomes:]
    totals = [times_area(x, f"{x.name}_total", product(x.units, unit)) for x in own]
    return means._replace(fields=[*own, *totals, *(times_area(x, x.name, unit) for x in shares)])
