"""Whole commands are timed beside those of release b009d5f, which is taken from Git."""

import compileall
import io
import subprocess
import tarfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import spamtree_engine as st
from benchmarks.dashboard import first_page
from benchmarks.processes import Usage, estimated, spamtree
from benchmarks.scores import score
from benchmarks.table import Row
from spamtree_engine.frontend import distribution

RELEASE, _SCORED = "b009d5f", "lst_day"
_THIRD, _WORSE = 1 / 3, 1.005
_STATISTICS = "mean", "q025", "q500", "q975"


def one_day(data: Path, scratch: Path) -> Iterator[Row]:
    table, used = pd.read_csv(data / "croatia_daily/stations.csv"), []
    table.query("date == '2008-07-01'").to_csv(day := scratch / "day.csv", index=False)
    for run, checkout in _both(scratch):
        covariate = "--covariate", data / "croatia_daily/elevation.tif"
        spamtree("fit", f"{day}::temperature", *covariate, "--out", run, cwd=checkout)
        used.append(spamtree("export", run, "--out", scratch / "maps.tif", cwd=checkout))
    yield _ratio("One day's stations on 238,630 cells: export", *used, _THIRD)


def repeated_sites(_: Path, scratch: Path) -> Iterator[Row]:
    rng, path = np.random.default_rng(0), scratch / "sites.csv"
    x, y = rng.uniform(size=(2, 100)).repeat(60, axis=1)
    values = np.sin(6 * x) * np.cos(5 * y) + rng.normal(0, 0.3, len(x))
    pd.DataFrame({"x": x, "y": y, "value": values}).to_csv(path, index=False)
    used = [spamtree("fit", path, "--out", run, cwd=checkout) for run, checkout in _both(scratch)]
    yield _ratio("6,000 rows at 100 sites: fit", *used, _THIRD)


def first_map(_: Path, scratch: Path) -> Iterator[Row]:
    ours, theirs = (min(first_page(own)[1] for _ in range(2)) for _, own in _both(scratch))
    beside = f"{ours:.1f} s against {theirs:.1f} s"
    yield Row("The page with its first map", ours / theirs, "×", most=0.6, beside=beside)


def a_million(_: Path, scratch: Path) -> Iterator[Row]:
    files, work, used, scores = _simulated(10**6, scratch), "1,000,000", [], []
    cells, truth = _under_cloud(scratch, None)
    for run, checkout in _both(scratch):
        fit = spamtree("fit", *files, "--out", run, cwd=checkout)
        used.append((fit, spamtree("export", run, "--out", scratch / "maps.tif", cwd=checkout)))
        bands = {x: st.load(f"{scratch}/maps.tif::{_SCORED}_{x}")[0].values for x in _STATISTICS}
        scores.append(score(pd.DataFrame({x: bands[x].ravel()[cells] for x in bands}), truth))
    ours, theirs = (fit.then(maps) for fit, maps in used)
    yield _ratio(f"{work}: files to GeoTIFF", ours, theirs, 0.6)
    beside = (
        f"the fit, {used[0][0].seconds:.0f} s, was {estimated(scratch / 'ours', *used[0][0][:2])}"
    )
    yield Row(f"{work}: memory", ours.gigabytes, "GB", most=2, beside=beside)
    yield from _scores(work, *scores)

    _under_cloud(scratch, 1)
    one = spamtree(
        "predict", scratch / "ours", "--at", scratch / "at.csv", "--out", scratch / "a.csv"
    )
    yield _ratio(f"{work}: one place, over the release's map", one, used[1][1], 0.07)
    run, seconds = st.Run(scratch / "ours"), []
    for cell in cells[:: len(cells) // 6]:
        began = time.perf_counter()
        distribution(run, run.outcomes[0].places(np.array([cell])))
        seconds.append(time.perf_counter() - began)
    yield Row(f"{work}: a click, as the page asks", float(np.median(seconds)), "s", most=0.5)
    began = time.perf_counter()
    run.grid(_window(run, 40, 160))
    yield Row(f"{work}: a zoomed view of 25,600 cells", time.perf_counter() - began, "s", most=2)


def ten_million(_: Path, scratch: Path) -> Iterator[Row]:
    files, work, used, scores = _simulated(10**7, scratch), "10,000,000", [], []
    truth, out = _under_cloud(scratch, 20_000)[1], scratch / "predicted.csv"
    for run, checkout in _both(scratch):
        fit = spamtree("fit", *files, "--out", run, cwd=checkout)
        beside = f"{fit.gigabytes:.1f} GB" + ("" if checkout else f"; {estimated(run, *fit[:2])}")
        yield Row(f"{work}: fit, {run.name}", fit.seconds / 60, "min", beside=beside)
        used.append(
            spamtree("predict", run, "--at", scratch / "at.csv", "--out", out, cwd=checkout)
        )
        found = pd.read_csv(out).rename(columns=lambda x: x.removeprefix(f"{_SCORED}_"))
        scores.append(score(found, truth))
    yield _ratio(f"{work}: 20,000 scattered places", *used, _THIRD)
    yield from _scores(work, *scores)
    run, window = st.Run(scratch / "ours"), scratch / "window.tif"
    run.export(window, _window(run, 60, 60))
    county = spamtree("export", run.folder, "--grid", window, "--out", scratch / "county.tif")
    yield Row(f"{work}: export of 60 by 60 cells", county.seconds, "s", most=10)


def _both(scratch: Path) -> list[tuple[Path, Path | None]]:
    """Return a run folder and a checkout for this program, and for the release, compiled."""
    if not (checkout := scratch.parent / RELEASE).exists():
        archive = subprocess.check_output(
            ["git", "archive", RELEASE], cwd=Path(__file__).parents[1]
        )
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(checkout, filter="data")
        compileall.compile_dir(checkout, quiet=2)
        stations = checkout / "sample_data/us_summer/stations.csv::precip_mm"
        spamtree("fit", stations, "--out", checkout / "run", cwd=checkout)
        spamtree("export", "run", "--out", "maps.tif", cwd=checkout)
    return [(scratch / "ours", None), (scratch / "theirs", checkout)]


def _simulated(count: int, scratch: Path) -> list[Path]:
    spamtree("simulate", "climate", "--set", f"observations={count}", "--out", scratch / "data")
    return sorted((scratch / "data").glob("simulated_*"), reverse=True)


def _under_cloud(scratch: Path, count: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Return some cells under cloud, or all, and the truth there. Write them to at.csv."""
    [seen], [truth] = (
        st.load(f"{scratch}/data/{name}.tif::{_SCORED}") for name in ("simulated_rasters", "truth")
    )
    cells = np.random.default_rng(0).permutation(np.flatnonzero(np.isnan(seen.values)))[:count]
    lon, lat = truth.places(cells).lonlat()
    pd.DataFrame({"lon": lon, "lat": lat}).to_csv(scratch / "at.csv", index=False)
    return cells, truth.values.ravel()[cells]


def _window(run: st.Run, side: int, cells: int) -> st.Grid:
    """Return so many cells along each side, over `side` of the run's own at its centre."""
    grid = run.fitted.cells()
    (a, _, c, _, e, f), (rows, columns), scale = grid.transform, grid.shape, side / cells
    corner = c + a * (columns - side) / 2, f + e * (rows - side) / 2
    return st.Grid((a * scale, 0, corner[0], 0, e * scale, corner[1]), (cells, cells), grid.crs)


def _ratio(work: str, ours: Usage, theirs: Usage, most: float) -> Row:
    beside = f"{ours.seconds:.1f} s against {theirs.seconds:.1f} s"
    return Row(work, ours.seconds / theirs.seconds, "×", most=most, beside=beside)


def _scores(work: str, ours: dict[str, float], theirs: dict[str, float]) -> Iterator[Row]:
    for name in ("rmse", "interval_score"):
        beside = f"{ours[name]:.3f} against {theirs[name]:.3f}"
        yield Row(f"{work}: {name}", ours[name] / theirs[name], "×", most=_WORSE, beside=beside)
