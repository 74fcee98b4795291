"""This simulator imitates, at any size, the paper's application to MODIS and GHCN data."""

from dataclasses import replace

import numpy as np
import param
from pyproj import CRS
from scipy import fft

from spamtree_engine.arrays import Floats
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import LONLAT, Places
from spamtree_engine.settings import Settings
from spamtree_engine.simulation.simulation import Simulation

# The contiguous United States, in the Albers projection, in metres.
_CRS, _LEFT, _TOP, _WIDTH, _HEIGHT = 5070, -2.3e6, 3.1e6, 4.5e6, 2.7e6
# As in the paper: the share of cells under cloud, and of observations that are from stations.
_CLOUDY, _AT_STATIONS = 0.3, 0.024

_SHARED_RANGES_KM = (1800.0, 700.0, 250.0)
# Units, mean, loadings on the shared fields, own sd, own range in km, and noise sd.
_VARIABLES = {
    "lst_day": ("degC", 22.0, (6.0, 2.0, 1.5), 1.5, 200.0, 0.3),
    "lst_night": ("degC", 7.0, (5.0, -1.0, 0.8), 1.2, 300.0, 0.3),
    "clear_days": ("days", 18.0, (1.0, 3.0, 0.8), 1.0, 150.0, 0.5),
    "clear_nights": ("days", 19.0, (0.8, 2.6, 0.3), 1.2, 150.0, 0.5),
    "log_precip": ("", 4.0, (0.1, -0.6, -0.3), 0.25, 200.0, 0.15),
}


class Climate(Settings):
    """This simulates four rasters under the same clouds, and stations with a fifth variable.

    The fields mix independent exponential ones, which is not the family that is fitted to them.
    """

    observations = param.Integer(100_000, bounds=(1000, 30_000_000), doc="About how many in all.")

    def draw(self, rng: np.random.Generator) -> Simulation:
        cells = self.observations * (1 - _AT_STATIONS) / (4 * (1 - _CLOUDY))
        size = float(np.sqrt(_WIDTH * _HEIGHT / cells))
        shape = round(_HEIGHT / size), round(_WIDTH / size)
        grid = Grid((size, 0.0, _LEFT, 0.0, -size, _TOP), shape, CRS.from_epsg(_CRS))

        def field(range_km: float) -> Floats:
            return _exponential_field(shape, 1000 * range_km / size, rng)

        shared = np.array([field(range_km) for range_km in _SHARED_RANGES_KM])
        truth = []
        for name, (units, mean, loadings, own_sd, own_range, noise_sd) in _VARIABLES.items():
            smooth = mean + np.tensordot(loadings, shared, axes=1) + own_sd * field(own_range)
            values = rng.normal(smooth, noise_sd)
            truth.append(Layer(name=name, values=values, geometry=grid, units=units))

        cloud = field(500.0)
        clear = cloud > np.quantile(cloud, _CLOUDY)
        *rasters, sparse = truth
        observed = [
            replace(layer, values=np.where(clear, layer.values, np.nan)) for layer in rasters
        ]

        # Stations are denser in the east, and anywhere within their cell.
        density = np.broadcast_to(np.linspace(1, 3, shape[1]), shape).ravel()
        count = round(_AT_STATIONS * self.observations)
        cell = rng.choice(density.size, count, replace=False, p=density / density.sum())
        row, column = np.unravel_index(cell, shape) + rng.uniform(-0.5, 0.5, (2, count))
        places = Places(*Places(*grid.position(row, column), grid.crs).lonlat(), LONLAT)
        observed.append(replace(sparse, values=sparse.values.ravel()[cell], geometry=places))
        return Simulation(observed, truth)


def _exponential_field(shape: tuple[int, int], reach: float, rng: np.random.Generator) -> Floats:
    """Draw a field of unit variance with a range of `reach` cells, by circulant embedding."""
    padded = [fft.next_fast_len(2 * side, real=True) for side in shape]
    rows, columns = (np.minimum(np.arange(side), side - np.arange(side)) for side in padded)
    spectrum = fft.rfft2(np.exp(-3 * np.hypot(rows[:, None], columns) / reach)).real.clip(0)
    field = fft.irfft2(np.sqrt(spectrum) * fft.rfft2(rng.standard_normal(padded)), padded)
    return field[: shape[0], : shape[1]].copy()
