"""A simulation as a folder of ordinary files, with a project that fits them."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io import gridded, write_maps, write_table
from spamtree_engine.runs.files import make_vacant
from spamtree_engine.runs.project import Project
from spamtree_engine.simulation.climate import Climate
from spamtree_engine.simulation.synthetic import Synthetic

SIMULATORS: dict[str, type[Synthetic | Climate]] = {"synthetic": Synthetic, "climate": Climate}


def simulate(
    name: str, folder: str | os.PathLike[str], *, seed: int = 0, **settings: Any
) -> Project:
    """Simulate data into a new or empty folder, and return the project that is saved with them.

    "synthetic" is the paper's design, with `side`, `shared_sd`, `own_sd`, `shared_decay` and
    `own_decay`. "climate" stands in for its application, with `observations`. The folder's
    truth.tif has every variable without gaps.
    """
    if name not in SIMULATORS:
        raise InputError(f"'{name}' is not a simulation. Use one of: {', '.join(SIMULATORS)}.")
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give a whole number from 0 up.")
    simulator, folder = SIMULATORS[name](**settings), Path(folder).absolute()
    make_vacant(folder)
    simulation = simulator.draw(np.random.default_rng(seed))
    _write_rasters(simulation.truth, folder / "truth.tif")
    files = [folder / "simulated_rasters.tif"]
    _write_rasters([layer for layer in simulation.observed if layer.kind == "raster"], files[0])
    for layer in simulation.observed:
        if layer.kind == "points":
            files.append(folder / f"simulated_{layer.name}.csv")
            places, values = layer.observations()
            write_table(
                pd.DataFrame({"lon": places.x, "lat": places.y, layer.name: values}), files[-1]
            )
    project = Project(outcomes=[Source(path=str(file)) for file in files])
    project.save(folder / "project.toml")
    return project


def _write_rasters(layers: list[Layer], path: Path) -> None:
    grid = layers[0].geometry
    assert isinstance(grid, Grid)
    maps = {
        layer.name: (layer.values, {"units": layer.units, "long_name": f"{layer.name}, simulated"})
        for layer in layers
    }
    write_maps(gridded(maps, grid), path)
