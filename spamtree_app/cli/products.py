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
    import pandas as pd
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
    mask: str | None = None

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
            found = run.predict(points, keep_columns=True, on_progress=follow, **wanted.at_places)
        else:
            found = _drawn(run, points, wanted.draws, wanted, follow)
    write_table(found, out)
    numbers = found[[name for name, own in found.items() if own.dtype.kind == "f"]]
    if empty := int(numbers.to_dataarray().isnull().any("variable").sum()):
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
            notes = run.export(out, grid, mask=wanted.mask, on_progress=follow, **wanted.at_places)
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


def suggest(
    folder: Path, count: int, out: Path, least_missed: Path | None, **options: str | None
) -> None:
    run = st.Run(folder)
    out, *more = (
        destination(run, check_destination(x, [".csv"])) for x in (out, least_missed) if x
    )
    with _working(run, "Choosing places"):
        design = run.suggest(count, **options)
    for path, table in zip((out, *more), (design.places, design.least_missed), strict=False):
        write_table(table, path)
    terminal.print_line(design.finding)
    _print_shares(design.places)
    if len(design.least_missed):
        terminal.print_line(
            "\nThe stations that would be missed least, in the order to close them:"
        )
        _print_shares(design.least_missed.dropna(axis=1))
    terminal.say_notes(design.notes)
    terminal.say(f"Wrote {' and '.join(map(str, (out, *more)))}.")


def destination(run: "st.Run", out: Path, *more: Source) -> Path:
    """Return the file to write, unless it is one of the inputs."""
    check_not_an_input(out, [*run.project.outcomes, *run.project.covariates, *more])
    return out


def check_not_an_input(out: Path, sources: Iterable[Source]) -> None:
    paths = [Path(path).expanduser() for source in sources for path in source.files().values()]
    if out.exists() and any(path.exists() and path.samefile(out) for path in paths):
        raise InputError(f"{out} is one of the inputs and would be lost. Give --out another name.")


def _print_shares(table: "pd.DataFrame") -> None:
    """Print places in full, and the last two columns as percentages."""
    rows = [
        [*map(str, row[:-2]), *(f"{x:.2%}" for x in row[-2:])] for row in table.itertuples(False)
    ]
    terminal.print_table([name.replace("_", " ") for name in table], rows)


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
    options |= {"noise": wanted.noise, "mask": wanted.mask, "keep_columns": True}
    draws = run.sample(count, at, on_progress=follow, **options)
    each = {
        f"{name}_draw_{number}": draws[name].sel(draw=number, drop=True)
        for name in run.dataset.names
        for number in draws["draw"].to_numpy()
    }
    others = (rest := draws.drop_dims("draw")).data_vars
    kept = {f"{name}_given" if name in each else name: own for name, own in others.items()}
    return rest.drop_vars(list(others)).assign(each | kept)


def _notes(results: "xr.Dataset") -> list[str]:
    return results.attrs.get("notes", "").splitlines()


def _finish(notes: Iterable[str], message: str) -> None:
    for note in chain(*split_notes(notes)):
        terminal.say(f"Warning: {note}", style="yellow")
    terminal.say(message)
