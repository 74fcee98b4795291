"""`spamtree fit` and `predict` are run with default settings on real tasks, beside GPBoost.

`data` holds a folder for each data set, with its inputs and a test_NAME.csv of held-out values for
each variable that is scored.
"""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.processes import Usage, estimated, python, spamtree
from benchmarks.scores import score, worded
from benchmarks.table import Row

_GPBOOST_IN_THE_CLOUD = 2.175  # as measured once, with elevation; a run takes four minutes


def heaton(data: Path, scratch: Path) -> Iterator[Row]:
    raster, test, out = data / "heaton/lst.tif", data / "heaton/test_lst.csv", scratch / "out.csv"
    fit = spamtree("fit", raster, "--out", scratch / "run")
    predict, ours = _predict(scratch / "run", test)
    whole, peer = fit.then(predict), python("benchmarks.peer", raster, test, out)
    theirs = _scores(out, test)
    times = f"{whole.seconds:.1f} s against {peer.seconds:.0f} s"
    yield Row("Heaton: speed over GPBoost's", peer.seconds / whole.seconds, "×", 12, beside=times)
    peaks = f"{whole.gigabytes:.2f} GB against {peer.gigabytes:.2f} GB"
    yield Row("Heaton: memory over GPBoost's", whole.gigabytes / peer.gigabytes, "×", beside=peaks)
    yield Row("Heaton: fit", fit.seconds, "s", beside=estimated(scratch / "run", *fit[:2]))
    most = min(1.56, 1.02 * theirs["rmse"])
    yield Row("Heaton: RMSE", ours["rmse"], most=most, beside=f"GPBoost: {worded(theirs)}")
    yield Row("Heaton: MAE", ours["mae"])
    yield Row("Heaton: interval score", ours["interval_score"], most=7.0)
    yield Row("Heaton: coverage", ours["coverage"], least=0.93, most=0.97)


def croatia(data: Path, scratch: Path) -> Iterator[Row]:
    folder, work = data / "croatia", "Croatia, stations: RMSE"
    outcomes = [folder / name for name in ("lst_day.tif", "lst_night.tif", "stations.csv")]
    stations, run = folder / "test_air_temperature.csv", scratch / "with"
    spamtree("fit", *outcomes, "--out", scratch / "without")
    found = _predict(scratch / "without", stations)[1]
    yield Row(f"{work} without elevation", found["rmse"], most=1.2, beside=worded(found))

    fit = spamtree("fit", *outcomes, "--covariate", folder / "elevation.tif", "--out", run)
    found = _predict(run, stations)[1]
    yield Row(f"{work} with elevation", found["rmse"], most=0.62, beside=worded(found))
    found, most = _predict(run, folder / "test_lst_day.csv")[1], 0.95 * _GPBOOST_IN_THE_CLOUD
    yield Row("Croatia, cloud: RMSE", found["rmse"], most=most, beside=worded(found))
    yield Row("Croatia, cloud: coverage", found["coverage"], least=0.92)
    yield Row("Croatia: fit", fit.seconds, "s", beside=estimated(run, *fit[:2]))


def jura(data: Path, scratch: Path) -> Iterator[Row]:
    logs = [f"--transform={metal}=log" for metal in ("Cd", "Ni", "Zn")]
    fit = spamtree("fit", data / "jura/soil.csv", *logs, "--out", scratch / "run")
    found = _predict(scratch / "run", data / "jura/test_Cd.csv")[1]
    yield Row("Jura, cadmium: MAE", found["mae"], most=0.41, beside=worded(found))
    yield Row("Jura: fit", fit.seconds, "s", beside=estimated(scratch / "run", *fit[:2]))


def _predict(run: Path, test: Path) -> tuple[Usage, dict[str, float]]:
    out = run.parent / "predicted.csv"
    return spamtree("predict", run, "--at", test, "--out", out), _scores(out, test)


def _scores(predicted: Path, test: Path) -> dict[str, float]:
    name = test.stem.removeprefix("test_")
    table = pd.read_csv(predicted).rename(columns=lambda column: column.removeprefix(f"{name}_"))
    return score(table, pd.read_csv(test)[name].to_numpy())
