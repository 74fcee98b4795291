"""GPBoost on one raster, from files to a table of predictions, as a process of its own.

python -m benchmarks.peer RASTER POINTS OUT.csv
"""

import sys

import gpboost
import numpy as np
import pandas as pd
from scipy.special import ndtri

import spamtree_engine as st
from spamtree_engine.data.frame import Frame
from spamtree_engine.io import read_places


def main(raster: str, points: str, out: str) -> None:
    """A Vecchia fit with 20 neighbours, an exponential covariance and a linear trend, in km."""
    [layer] = st.load(raster)
    observed, y = layer.observations()
    frame = Frame.around([observed])
    km, new = (
        frame.coords(p) * frame.diameter for p in (observed, read_places(st.Source.parse(points)))
    )
    model = gpboost.GPModel(
        gp_coords=km, cov_function="exponential", gp_approx="vecchia", num_neighbors=20
    )
    model.fit(y=y, X=np.c_[np.ones(len(km)), km])
    found = model.predict(
        gp_coords_pred=new, X_pred=np.c_[np.ones(len(new)), new], predict_var=True
    )
    mean, half = found["mu"], ndtri(0.975) * np.sqrt(found["var"])
    table = pd.DataFrame({"mean": mean, "q025": mean - half, "q500": mean, "q975": mean + half})
    table.add_prefix(f"{layer.name}_").to_csv(out, index=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
