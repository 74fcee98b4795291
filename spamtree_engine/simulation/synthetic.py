"""This simulator follows the synthetic design of the paper's section 4.1."""

from functools import lru_cache

import numpy as np
import param
from scipy import linalg
from scipy.spatial.distance import cdist

from spamtree_engine.arrays import Floats
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.settings import Settings
from spamtree_engine.simulation.simulation import Simulation

_NOISE = (0.01, 0.1)
_PSI = 2.0  # δ_12 = α = β = 1
_KEPT, _KEPT_IN_HOLES = 0.2, 0.01
# The paper asks for small circular holes, and gives neither their number nor their size.
_HOLES, _HOLE_RADIUS = 3, 0.1


class Synthetic(Settings):
    """This draws two variables exactly from the paper's covariance, on the unit square.

    Each is observed at its own random fifth of the grid, and hardly at all in a few holes.
    """

    side = param.Integer(70, bounds=(10, 100), label="Side", doc="Grid points along each side.")
    shared_sd = param.Number(
        1.0, bounds=(0.01, 100), label="Shared sd (σ_i1)", doc="Of both variables."
    )
    own_sd = param.Number(1.0, bounds=(0.01, 100), label="Own sd (σ_i2)", doc="Of both variables.")
    shared_decay = param.Number(
        1.0, bounds=(0.01, 1000), label="Shared decay (φ)", doc="Per unit of distance."
    )
    own_decay = param.Number(
        10.0, bounds=(0.01, 1000), label="Own decay (φ_i)", doc="Of both variables."
    )

    @property
    def grid(self) -> Grid:
        return _grid(self.side)

    def table(self) -> Table:
        """Return the true covariance, in the units of the data."""
        psi = np.array([[1, _PSI], [_PSI, 1]])
        amplitude = np.array([self.shared_sd**2 / psi, self.own_sd**2 * np.eye(2)])
        rate = np.array([self.shared_decay / np.sqrt(psi), self.own_decay * np.eye(2)])
        return Table.of(amplitude, rate, np.array(_NOISE))

    def draw(self, rng: np.random.Generator) -> Simulation:
        grid = self.grid

        def field(decay: float, cross: float) -> Floats:
            return _factor(self.side, decay, cross) @ rng.standard_normal(self.side**2)

        # The two shared parts are alike, so their sum and their difference are independent.
        total, difference = field(self.shared_decay, 1), field(self.shared_decay, -1)
        observed, truth = [], []
        x, y = grid.centres()
        for i, sign in enumerate((1, -1)):
            values = self.shared_sd * (total + sign * difference) / np.sqrt(2)
            values += self.own_sd * field(self.own_decay, 0)
            values = rng.normal(values, np.sqrt(_NOISE[i])).reshape(grid.shape)
            holes = [
                np.hypot(x - a, y - b) < _HOLE_RADIUS for a, b in rng.uniform(size=(_HOLES, 2))
            ]
            kept = rng.uniform(size=grid.shape) < np.where(np.any(holes, 0), _KEPT_IN_HOLES, _KEPT)
            name = f"y{i + 1}"
            truth.append(Layer(name=name, values=values, geometry=grid))
            observed.append(Layer(name=name, values=np.where(kept, values, np.nan), geometry=grid))
        return Simulation(observed, truth)


def _grid(side: int) -> Grid:
    step = 1 / (side - 1)
    return Grid((step, 0.0, -step / 2, 0.0, -step, 1 + step / 2), (side, side), None)


@lru_cache(maxsize=3)
def _factor(side: int, decay: float, cross: float) -> Floats:
    """Return the Cholesky factor of C_11 + cross·C_12, at unit variance."""
    places = np.column_stack([axis.ravel() for axis in _grid(side).centres()])
    scaled = -decay * cdist(places, places)
    covariance = np.exp(scaled)
    if cross:
        covariance += cross / _PSI * np.exp(scaled / np.sqrt(_PSI))
    return linalg.cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
