"""GPBoost fits one raster and writes a table of predictions, as a process of its own.

python -m benchmarks.peer RASTER POINTS OUT.csv
"""

import logging
import sys
from collections.abc import Callable

import gpboost
import numpy as np
import pandas as pd
from scipy.special import ndtri

import spamtree_engine as st
from spamtree_engine.arrays import Floats
from spamtree_engine.data.domain import Domain
from spamtree_engine.data.places import Places
from spamtree_engine.io import read_places

gpboost.register_logger(logging.getLogger("gpboost"))  # or it prints into the table


def vecchia(layer: st.Layer) -> tuple[gpboost.GPModel, Callable[[Places], Floats], Floats]:
    """Return an exponential model with 20 neighbours, the projection to km, and the values."""
    observed, y = layer.observations()
    domain = Domain.around([observed])

    def in_km(places: Places) -> Floats:
        return domain.coords(places) * domain.diameter

    model = gpboost.GPModel(
        gp_coords=in_km(observed), cov_function="exponential", gp_approx="vecchia", num_neighbors=20
    )
    return model, in_km, y


def main(raster: str, points: str, out: str) -> None:
    """Fit with a linear trend, and predict."""
    [layer] = st.load(raster)
    model, in_km, y = vecchia(layer)
    km, new = in_km(layer.observations()[0]), in_km(read_places(st.Source.parse(points)))
    model.fit(y=y, X=np.c_[np.ones(len(km)), km])
    found = model.predict(
        gp_coords_pred=new, X_pred=np.c_[np.ones(len(new)), new], predict_var=True
    )
    mean, half = found["mu"], ndtri(0.975) * np.sqrt(found["var"])
    table = pd.DataFrame({"mean": mean, "q025": mean - half, "q500": mean, "q975": mean + half})
    table.add_prefix(f"{layer.name}_").to_csv(out, index=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
