"""A simulation is written as ordinary files, with a project that fits them."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io import gridded, read_layers, write_maps, write_table
from spamtree_engine.runs.store.files import make_vacant
from spamtree_engine.runs.store.project import Project
from spamtree_engine.simulation.climate import Climate
from spamtree_engine.simulation.synthetic import Synthetic

_MARK, _TRUTH = "simulated_", "truth.tif"
SIMULATORS: dict[str, type[Synthetic | Climate]] = {"synthetic": Synthetic, "climate": Climate}


def simulate(
    name: str,
    folder: str | os.PathLike[str],
    settings: Mapping[str, Any] | None = None,
    *,
    seed: int = 0,
) -> Project:
    """Simulate data into a new or empty folder, and return the project that is saved with them.

    "synthetic" is the paper's design, with the settings `side`, `shared_sd`, `own_sd`,
    `shared_decay` and `own_decay`. "climate" stands in for its application, with `observations`.
    The folder's truth.tif has every variable without gaps.
    """
    if name not in SIMULATORS:
        raise InputError(f"'{name}' is not a simulation. Use one of: {', '.join(SIMULATORS)}.")
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give a whole number from 0 up.")
    simulator, folder = SIMULATORS[name].from_dict(settings or {}), Path(folder).absolute()
    make_vacant(folder)
    simulation = simulator.draw(np.random.default_rng(seed))
    _write_rasters(simulation.truth, folder / _TRUTH)
    files = [folder / f"{_MARK}rasters.tif"]
    _write_rasters([layer for layer in simulation.observed if layer.kind == "raster"], files[0])
    for layer in simulation.observed:
        if layer.kind == "points":
            files.append(folder / f"{_MARK}{layer.name}.csv")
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


def read_truth(layers: Sequence[Layer]) -> list[Layer]:
    """Return the truth behind layers that `simulate` wrote; nothing for any others."""
    paths = [Path(layer.source.path) for layer in layers if layer.source]
    folders = {path.parent for path in paths if path.name.startswith(_MARK)}
    files = [folder / _TRUTH for folder in folders if (folder / _TRUTH).is_file()]
    return read_layers(Source(path=str(files[0]))) if len(files) == 1 else []
