"""Five suggested stations are held against the five cells of highest sd, by dense algebra.

The judge shares nothing with the search. It takes every observation, every second cell of the map
each way, and each of eight draws of the covariance in turn.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import spamtree_engine as st
from benchmarks.table import Row
from spamtree_app.storage.folders import SAMPLE_DATA
from spamtree_engine.model.dataset import Rows

_COUNT, _SEEDS = 5, range(3)


def new_stations(*_: Path) -> Iterator[Row]:
    for title, (outcomes, covariates, model, name) in _cases().items():
        fits = [
            st.FittedModel.fit(outcomes, covariates, model=model, inference=st.Inference(seed=seed))
            for seed in _SEEDS
        ]
        judge, sd = fits[0], fits[0].grid(noise=False)[f"{name}_sd"].to_numpy()
        x, y = (own.ravel() for own in judge.cells().centres())
        highest, crs = np.argsort(-np.nan_to_num(sd).ravel())[:_COUNT], judge.cells().crs
        naive = _cut(judge, name, st.Places(x[highest], y[highest], crs))
        designs = [fit.suggest(_COUNT, variable=name).places for fit in fits]
        cuts = [_cut(judge, name, st.Places(*own.to_numpy().T[:2], crs)) for own in designs]
        announced = designs[0]["total_gain"].iloc[-1]
        beside = (
            f"{cuts[0]:.1%} against {naive:.1%}; announced {announced:.1%}; over {len(cuts)} seeds"
            f" {min(cuts):.1%} to {max(cuts):.1%}"
        )
        yield Row(
            f"Cut in variance over that of the highest sds: {title}",
            cuts[0] / naive,
            "×",
            1.3,
            np.inf,
            beside,
        )


def _cases() -> dict[str, tuple]:
    sample, logs = SAMPLE_DATA / "colorado_spring", st.Model(transforms={"precip_mm": "log"})
    colorado = f"{sample}/stations.csv::tmax_c,precip_mm", sample / "elevation.tif", logs
    cases = {f"Colorado, {name}": (*colorado, name) for name in ("tmax_c", "precip_mm")}
    for seed, count in enumerate((25, 60)):
        rng = np.random.default_rng(seed)
        places = rng.uniform(size=(count, 2)) ** 1.5
        distances = np.linalg.norm(places[:, None] - places, axis=2)
        values = rng.multivariate_normal(
            np.zeros(count), np.exp(-5 * distances) + np.eye(count) / 20
        )
        table = pd.DataFrame({"x": places[:, 0], "y": places[:, 1], "v": values})
        cases[f"{count} simulated stations"] = table, (), st.Model(), "v"
    return cases


def _cut(fit: st.FittedModel, name: str, new: st.Places) -> float:
    """Return the share of the map's mean variance that measurements at some places remove."""
    dataset, index, grid = fit.dataset, fit.dataset.names.index(name), fit.cells()
    cells = st.Places(*(own[::2, ::2].ravel() for own in grid.centres()), grid.crs)
    mapped, added = (dataset.rows_at(index, dataset.locate(own))[0] for own in (cells, new))
    known, count, sums = Rows.join([dataset.rows, added]), len(dataset.y), np.zeros(2)
    for table in fit.posterior.tables(dataset, 8):
        among, across = (
            table.between(known.coords, known.variable, own.coords, own.variable)
            + known.design @ own.design.T * (known.variable[:, None] == own.variable)
            for own in (known, mapped)
        )
        whitened = np.linalg.solve(
            np.linalg.cholesky(among + np.diag(table.noise[known.variable])), across
        )
        prior = table.amplitude[:, index, index].sum() + (mapped.design**2).sum(axis=1)
        sums += (whitened[count:] ** 2).sum(), (prior - (whitened[:count] ** 2).sum(axis=0)).sum()
    return float(sums[0] / sums[1])
