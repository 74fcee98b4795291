"""Fits over time are scored on real series and a real stack, and timed as the dates grow."""

import asyncio
import statistics
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import spamtree_engine as st
from benchmarks.dashboard import connect, until_drawn
from benchmarks.processes import Usage, estimated, in_processes, spamtree
from benchmarks.scores import score, worded
from benchmarks.table import Row
from spamtree_app.plots.map_view import MapView
from spamtree_app.plots.run_maps import RunMaps
from spamtree_app.state.status import Status
from spamtree_app.views.shared.live_map import LiveMap
from spamtree_engine.frontend import Region

_WET = 1.0  # mm


def croatia_daily(data: Path, scratch: Path) -> Iterator[Row]:
    work, folder = "Croatia by day", data / "croatia_daily"
    table, layers = _with_folds(folder), ("temperature", ["elevation"], st.Model())
    cases = [(table, table["fold"] == k, *layers, True) for k in table["fold"].unique()]
    days, months = map(pd.concat, zip(*in_processes(_held_out, cases), strict=True))
    found = score(days, days["truth"].to_numpy())
    yield Row(f"{work}: RMSE", found["rmse"], most=1.2, beside=worded(found))
    yield Row(f"{work}: coverage", found["coverage"], least=0.92, most=0.975)
    found = score(months, months["truth"].to_numpy())
    yield Row(f"{work}: coverage of monthly means", found["coverage"], least=0.88)

    week = pd.to_datetime(table["date"]).dt.dayofyear // 7
    is_cut = np.random.default_rng(0).uniform(size=(table["station_id"].max() + 1, 53)) < 0.1
    models = st.Model(), st.Model(across_dates=False)
    cases = [(table, is_cut[table["station_id"], week], *layers[:2], x, False) for x in models]
    both, alone = (score(x, x["truth"])["rmse"] for x, _ in in_processes(_held_out, cases))
    beside = f"{both:.3f} against {alone:.3f}"
    yield Row(f"{work}: RMSE in cut weeks, over each day's", both / alone, most=0.8, beside=beside)

    sources = f"{folder}/stations.csv::temperature", "--covariate", folder / "elevation.tif"
    fit = _fit(scratch, *sources, "--station-column", "elevation=elevation")
    yield Row(f"{work}: fit", fit.seconds, "s", most=30, beside=_estimate(scratch, fit))
    maps = spamtree("export", scratch / "run", "--out", scratch / "maps.nc")
    yield Row(f"{work}: 366 maps", maps.seconds / 60, "min", most=5, beside=_peak(maps))
    yield Row(f"{work}: a step of the slider", asyncio.run(_slide(scratch / "run")), "s", most=0.5)


def catalonia(data: Path, scratch: Path) -> Iterator[Row]:
    table, model = _with_folds(data / "catalonia"), st.Model(likelihoods={"rain": "semicontinuous"})
    layers = "rain", ["elevation", "imerg"], model
    cases = [(table, table["fold"] == k, *layers, False) for k in table["fold"].unique()]
    days = pd.concat(own for own, _ in in_processes(_held_out, cases))
    found = score(days, days["truth"].to_numpy())
    yield Row("Catalonia: RMSE", found["rmse"], most=3.72, beside=worded(found))
    right = ((days["q500"] >= _WET) == (days["truth"] >= _WET)).mean()
    yield Row("Catalonia: days right about 1 mm", right, least=0.92)
    yield Row("Catalonia: least prediction", days[["mean", "q025"]].min(axis=None), least=0)
    path = data / "catalonia/stations.csv"
    options = "--covariate", f"{path}::elevation,imerg", "--likelihood", "rain=semicontinuous"
    fit = _fit(scratch, f"{path}::rain", *options)
    yield Row("Catalonia: fit", fit.seconds / 60, "min", most=3, beside=_estimate(scratch, fit))


def croatia_stack(data: Path, scratch: Path) -> Iterator[Row]:
    work, folder, out = "Croatia, 46 scenes", data / "croatia_stack", scratch / "out.csv"
    fit = _fit(scratch, folder / "lst.nc", "--covariate", folder / "elevation.tif")
    whole = fit.then(spamtree("export", scratch / "run", "--out", scratch / "maps.nc"))
    spamtree("predict", scratch / "run", "--at", folder / "test_lst.csv", "--out", out)
    predicted = pd.read_csv(out).rename(columns=lambda x: x.removeprefix("lst_"))
    found = score(predicted, pd.read_csv(folder / "test_lst.csv")["lst"].to_numpy())
    yield Row(f"{work}: RMSE", found["rmse"], most=1.21, beside=worded(found))
    yield Row(f"{work}: coverage", found["coverage"], least=0.92, most=0.975)
    beside = f"the fit, {fit.seconds:.0f} s, was {_estimate(scratch, fit)}"
    yield Row(f"{work}: fit and maps", whole.seconds / 60, "min", most=5, beside=beside)
    yield Row(f"{work}: memory", whole.gigabytes, "GB", most=2)


def more_dates(_: Path, scratch: Path) -> Iterator[Row]:
    rng, used = np.random.default_rng(0), []
    places = rng.uniform(size=(150, 2))
    root = np.linalg.cholesky(np.exp(-6 * cdist(places, places)) + 0.1 * np.eye(len(places)))
    for count in (300, 3000):
        values = (rng.normal(size=(count, len(root))) + rng.normal(size=len(root))) @ root.T
        day, station = np.indices(values.shape).reshape(2, -1)
        table = pd.DataFrame(places[station], columns=["x", "y"]).assign(value=values.ravel())
        (folder := scratch / str(count)).mkdir()
        table.assign(date=np.datetime64("2000-01-01") + day).to_csv(folder / "t.csv", index=False)
        used.append(_fit(folder, folder / "t.csv"))
    (few, many), work = used, "300 to 3,000 days: growth in"
    beside = f"{few.seconds:.0f} s to {many.seconds:.0f} s"
    yield Row(f"{work} time", many.seconds / few.seconds, "×", most=12, beside=beside)
    beside = f"{few.gigabytes:.2f} GB to {many.gigabytes:.2f} GB"
    yield Row(f"{work} memory", many.gigabytes / few.gigabytes, "×", most=10, beside=beside)


def _with_folds(folder: Path) -> pd.DataFrame:
    return pd.read_csv(folder / "stations.csv").merge(pd.read_csv(folder / "folds.csv"))


def _held_out(
    table: pd.DataFrame,
    is_held: np.ndarray,
    name: str,
    covariates: list[str],
    model: st.Model,
    monthly: bool,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the predictions of some rows from the rest, and of their complete months' means."""
    warnings.simplefilter("ignore", UserWarning)
    columns, held = ["lon", "lat", *covariates], table[is_held]
    layers = (st.load(table[~is_held], layers=names, over="date") for names in ([name], covariates))
    fitted = st.FittedModel.fit(*layers, model=model, inference=st.Inference(threads=1))

    def predicted(points: pd.DataFrame, truth: pd.Series, span: str = "") -> pd.DataFrame:
        found = fitted.predict(points, select={"date": span} if span else None).to_dataframe()
        return found.rename(columns=lambda x: x.removeprefix(f"{name}_")).assign(truth=truth)

    months = []
    for month, rows in held.groupby(held["date"].str[:7]) if monthly else ():
        own = rows.groupby("station_id")
        whole = own[[*columns, name]].mean()[own.size() == pd.Period(month).days_in_month]
        months.append(predicted(whole[columns], whole[name], f"{month}..{month}"))
    return predicted(held[[*columns, "date"]], held[name]), pd.concat(months or [pd.DataFrame()])


def _fit(scratch: Path, *arguments: object) -> Usage:
    return spamtree("fit", *arguments, "--over", "date", "--out", scratch / "run")


def _estimate(scratch: Path, fit: Usage) -> str:
    return estimated(scratch / "run", fit.seconds, fit.gigabytes)


def _peak(usage: Usage) -> str:
    return f"{usage.gigabytes:.1f} GB"


async def _slide(folder: Path) -> float:
    """Return the median time to draw a step that has been mapped."""
    run, live, seconds = st.Run(folder), LiveMap(Status()), []
    maps = RunMaps.of(run, Region(), None)
    views = [MapView(variable=run.dataset.names[0], time=label) for label in maps.labels[:6]]
    connect(live)
    for view in views * 2:
        began = time.perf_counter()
        scenes = maps.for_view(view).scenes(view)
        waited = time.perf_counter() - began
        seconds.append(waited + await until_drawn(live, lambda own=scenes: live.display(own)))
    return statistics.median(seconds[len(views) :])
