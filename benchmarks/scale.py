"""Simulated data like those of the paper's application are timed from files to files."""

from collections.abc import Generator, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import spamtree_engine as st
from benchmarks import cluster
from benchmarks.processes import Usage, estimated, spamtree
from benchmarks.scores import score, worded
from benchmarks.table import Row

_SCORED, _STATISTICS = "lst_day", ("mean", "q025", "q500", "q975")


def million(_: Path, scratch: Path) -> Iterator[Row]:
    fit = yield from _job("1,000,000, `quick`", st.Inference(threads=2), scratch, 10)
    yield from cluster.compare(fit, scratch)


def million_collapsed(_: Path, scratch: Path) -> Iterator[Row]:
    work, settings = "1,000,000, `collapsed`", st.Inference(method="collapsed", effective_draws=100)
    yield from _job(work, settings, scratch, 45)
    run = st.Run(scratch / "run")
    summary, draws = run.summary(), run.draws.sizes
    chains = f"{draws['chain']} chains of {draws['draw']} draws"
    yield Row(f"{work}: worst R-hat", summary["max_rhat"], most=1.05, beside=chains)
    yield Row(f"{work}: least bulk ESS", summary["min_ess_bulk"], least=100)


def _job(
    work: str, settings: st.Inference, scratch: Path, minutes: float
) -> Generator[Row, None, Usage]:
    """Fit and export the maps, and return what the fit alone took."""
    run, maps = scratch / "run", scratch / "maps.tif"
    fit = _fit(10**6, settings, scratch)
    whole, cloud = fit.then(spamtree("export", run, "--out", maps)), _cloud(scratch)
    table = pd.DataFrame({s: _band(maps, f"{_SCORED}_{s}")[cloud] for s in _STATISTICS})
    scores = worded(score(table, _band(scratch / "data/truth.tif", _SCORED)[cloud]))
    beside = f"`{_SCORED}` under cloud: {scores}"
    yield Row(f"{work}: to GeoTIFF", whole.seconds / 60, "min", most=minutes, beside=beside)
    beside = f"{fit.processor_seconds / 60:.1f} of them in the fit"
    yield Row(f"{work}: processor time", whole.processor_seconds / 60, "min", beside=beside)
    beside = f"the fit, {fit.seconds / 60:.1f} min, was {estimated(run, *fit[:2])}"
    yield Row(f"{work}: memory", whole.gigabytes, "GB", most=4, beside=beside)
    return fit


def _fit(count: int, settings: st.Inference, scratch: Path) -> Usage:
    project = scratch / "data/project.toml"
    spamtree("simulate", "climate", "--set", f"observations={count}", "--out", project.parent)
    st.Project.open(project).replace(inference=settings).save(project)
    return spamtree("fit", project, "--out", scratch / "run")


def _cloud(scratch: Path) -> np.ndarray:
    return np.isnan(_band(scratch / "data/simulated_rasters.tif", _SCORED))


def _band(path: Path, name: str) -> np.ndarray:
    return st.load(f"{path}::{name}")[0].values
