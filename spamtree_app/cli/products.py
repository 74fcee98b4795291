"""These commands write predictions to files."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import spamtree_engine as st
from spamtree_app.cli import arguments, terminal
from spamtree_app.cli.runs import warn_unless_converged
from spamtree_engine import Grid, InputError, Source
from spamtree_engine.frontend import check_destination, split_notes, write_maps, write_table

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Wanted:
    """These options choose what is written."""

    quantiles: Sequence[float]
    above: Sequence[str]
    draws: int | None
    seed: int
    noise: bool = True
    extrapolation: bool = False
    select: Sequence[str] = ()
    combine: str | None = None

    def during(self, select: Sequence[str] | None, combine: str | None) -> "Wanted":
        return replace(self, select=select or (), combine=combine)

    @property
    def statistics(self) -> dict[str, Any]:
        when = {"select": arguments.selection(self.select), "combine": self.combine}
        return {"quantiles": self.quantiles, "above": arguments.thresholds(self.above), **when}

    @property
    def at_places(self) -> dict[str, Any]:
        return self.statistics | {"noise": self.noise, "extrapolation": self.extrapolation}


def predict(
    folder: Path, at: str, crs: str | None, out: Path, wanted: Wanted, scheduler: str | None
) -> None:
    """A selection chooses rows of the points. If they lack its axis, it chooses the run's steps."""
    run = st.Run(folder, scheduler=scheduler)
    try:
        points = arguments.source_of(at, wanted.select, crs)
        wanted = wanted.during(None, wanted.combine)
    except InputError:
        if not (wanted.select and run.dataset.spec.steps):
            raise
        points = arguments.source_of(at, (), crs)
    out = destination(run, check_destination(out, [".csv"]), points)
    with _working(run, "Predicting") as follow:
        if wanted.draws is None:
            found = run.predict(points, on_progress=follow, **wanted.at_places)
        else:
            found = _drawn(run, points, wanted.draws, wanted, follow)
    write_table(found, out)
    if empty := int(found.to_dataarray().isnull().any("variable").sum()):
        terminal.say_notes([f"rows left empty, for lack of coordinates or a covariate: {empty:,}."])
    _finish(_notes(found), f"Wrote {out} (rows: {math.prod(found.sizes.values()):,}).")


def export(
    folder: Path,
    out: Path,
    raster: str | None,
    cell_size: float | None,
    wanted: Wanted,
    scheduler: str | None,
) -> None:
    run, templates = st.Run(folder, scheduler=scheduler), [Source.parse(raster)] if raster else []
    out = destination(run, check_destination(out), *templates)
    grid = run.fitted.cells(next(iter(templates), None), cell_size)
    with _working(run, "Mapping") as follow:
        if wanted.draws is None:
            notes = run.export(out, grid, on_progress=follow, **wanted.at_places)
        else:
            write_maps(maps := _drawn(run, grid, wanted.draws, wanted, follow), out)
            notes = _notes(maps)
    steps = None if wanted.select or wanted.combine else run.dataset.spec.steps
    each = f", for {steps.describe()}" if steps else ""
    _finish(notes, "Wrote {} (maps of {:,} by {:,} cells{}).".format(out, *grid.shape, each))


def areas(folder: Path, polygons: str, crs: str | None, out: Path, wanted: Wanted) -> None:
    run = st.Run(folder)
    out = destination(run, check_destination(out, [".csv"]))
    options: dict[str, Any] = wanted.statistics | {"draws": wanted.draws, "seed": wanted.seed}
    with _working(run, "Averaging") as follow:
        means = run.areas(polygons, crs=crs, on_progress=follow, **options)
    write_table(means, out)
    _finish(_notes(means), f"Wrote {out} (polygons: {means.sizes['polygon']:,}).")


def fill(folder: Path, out: Path, scheduler: str | None) -> None:
    run = st.Run(folder, scheduler=scheduler)
    out = destination(run, check_destination(out, [".csv"]))
    with _working(run, "Filling the gaps") as follow:
        records = run.fill(on_progress=follow)
    write_table(records, out)
    filled = records["filled"] & records["value"].notna()
    lacking = int(records["value"].isna().sum())
    notes = [f"{lacking:,} gaps stay empty, since a covariate is unknown then."] * bool(lacking)
    _finish(notes, f"Wrote {out} (rows: {len(records):,}, filled: {filled.sum():,}).")


def effects(folder: Path, out: Path) -> None:
    run = st.Run(folder)
    out, curves = destination(run, check_destination(out, [".csv"])), run.effects()
    if curves.empty:
        raise InputError(f"{folder} has no continuous covariate. Fit with --covariate SOURCE.")
    write_table(curves, out)
    _finish([], f"Wrote {out} (rows: {len(curves):,}).")


def destination(run: "st.Run", out: Path, *more: Source) -> Path:
    """Return the file to write, unless it is one of the inputs."""
    sources: Iterable[Source] = (*run.project.outcomes, *run.project.covariates, *more)
    paths = [Path(path).expanduser() for source in sources for path in source.files().values()]
    if out.exists() and any(path.exists() and path.samefile(out) for path in paths):
        raise InputError(f"{out} is one of the inputs and would be lost. Give --out another name.")
    return out


@contextmanager
def _working(run: "st.Run", stage: str) -> Iterator[Callable[[float], None]]:
    with terminal.progress(stage) as report:
        yield lambda done: report(stage, done, None)
    warn_unless_converged(run.summary())


def _drawn(
    run: "st.Run", at: Source | Grid, count: int, wanted: Wanted, follow: Callable[[float], None]
) -> "xr.Dataset":
    """Return joint draws, each as a variable of its own."""
    if wanted.quantiles or wanted.above or wanted.extrapolation or wanted.combine:
        raise InputError("--draws writes draws in place of statistics. Ask for one or the other.")
    if run.scheduler:
        raise InputError("Joint draws are made on one machine. Leave out --scheduler.")
    options: dict[str, Any] = {"seed": wanted.seed, "select": arguments.selection(wanted.select)}
    draws = run.sample(count, at, noise=wanted.noise, on_progress=follow, **options)
    return draws.drop_dims("draw").assign(
        {
            f"{name}_draw_{number}": draws[name].sel(draw=number, drop=True)
            for name in draws.data_vars
            for number in draws["draw"].to_numpy()
        }
    )


def _notes(results: "xr.Dataset") -> list[str]:
    return results.attrs.get("notes", "").splitlines()


def _finish(notes: Iterable[str], message: str) -> None:
    for note in chain(*split_notes(notes)):
        terminal.say(f"Warning: {note}", style="yellow")
    terminal.say(message)
