"""The commands that make or read a run."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import spamtree_engine as st
from spamtree_app.cli import terminal
from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io import check_destination, write_maps, write_table

_HEADINGS = {"q025": "2.5%", "q975": "97.5%", "rhat": "R-hat", "ess_bulk": "ESS"}


def fit(project: "st.Project", folder: Path) -> None:
    """Fit in this process, so that ending the process ends the fit."""
    run = st.Run.create(project, folder)
    terminal.say_notes(run.notes)
    for role, layers in (("Variables", run.outcomes), ("Covariates", run.covariates)):
        if layers:
            terminal.say(f"{role}: {', '.join(f'{x.name} ({x.count:,})' for x in layers)}")
    with terminal.progress("Starting") as report:
        run.execute(lambda now: report(now.stage, now.fraction, now.seconds_left))
    for section, chosen in _changes(run.project.to_dict(), st.Project().to_dict()).items():
        if isinstance(chosen, Mapping):
            terminal.say(f"{section.capitalize()}: {_settings(chosen)}")
    _print_summary(run.summary())
    terminal.say(f"Saved in {folder}. 'spamtree export' writes maps; 'spamtree serve' shows them.")


def summarise(folder: Path, *, as_json: bool) -> None:
    summary = st.Run(folder).summary()
    if as_json:
        terminal.print_json(summary)
        warn_unless_converged(summary)
    else:
        terminal.say_notes(summary["notes"])
        _print_summary(summary)


def predict(folder: Path, points: Source, out: Path) -> None:
    run = st.Run(folder)
    out = check_destination(out, [".csv"])
    _protect_inputs(out, [points, *run.project.outcomes, *run.project.covariates])
    with terminal.progress("Predicting") as report:
        predicted = run.predict(points, on_progress=lambda done: report("Predicting", done, None))
    coordinates = [name for name in predicted.coords if name != "point"]
    table = predicted.to_dataframe()[[*coordinates, *predicted.data_vars]]
    write_table(table, out)
    if empty := int(table.isna().any(axis="columns").sum()):
        terminal.say_notes([f"rows left empty, for lack of coordinates or a covariate: {empty:,}."])
    warn_unless_converged(run.summary())
    terminal.say(f"Wrote {out} (rows: {len(table):,}).")


def export(folder: Path, out: Path) -> None:
    run = st.Run(folder)
    out = check_destination(out)
    _protect_inputs(out, [*run.project.outcomes, *run.project.covariates])
    with terminal.progress("Mapping") as report:
        maps = run.grid(on_progress=lambda done: report("Mapping", done, None))
    write_maps(maps, out)
    warn_unless_converged(run.summary())
    rows, columns = maps.sizes["y"], maps.sizes["x"]
    terminal.say(f"Wrote {out} ({len(maps.data_vars)} maps of {rows:,} by {columns:,} cells).")


def _protect_inputs(out: Path, sources: Iterable[Source]) -> None:
    paths = [Path(source.path).expanduser() for source in sources]
    if out.exists() and any(path.exists() and path.samefile(out) for path in paths):
        raise InputError(f"{out} is one of the inputs and would be lost. Give --out another name.")


def _changes(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that the user or the engine chose."""
    return {
        key: _changes(value, defaults.get(key, {})) if isinstance(value, Mapping) else value
        for key, value in values.items()
        if value != defaults.get(key)
    }


def _settings(values: Mapping[str, Any]) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, Mapping):
            return f"({_settings(value)})"
        return terminal.number(value) if isinstance(value, float) else str(value)

    return ", ".join(f"{key} {shown(value)}" for key, value in values.items())


def _print_summary(summary: Mapping[str, Any]) -> None:
    terminal.print_line(
        f"{summary['status'].capitalize()}: {summary['method']} fit of "
        f"{summary['observations']:,} observations, {terminal.duration(summary['seconds'])}"
    )
    if summary["error"]:
        terminal.print_line(summary["error"])
    if parameters := summary["parameters"]:
        keys = ["name", "mean", "sd", "q025", "q975", "units"]
        keys += ["rhat", "ess_bulk"] if summary["max_rhat"] is not None else []
        rows = [[parameter[key] for key in keys] for parameter in parameters]
        terminal.print_table([_HEADINGS.get(key, key) for key in keys], rows)
    warn_unless_converged(summary)


def warn_unless_converged(summary: Mapping[str, Any]) -> None:
    if summary["converged"] is not False:
        return
    terminal.say(
        f"Warning: the fit has not converged (largest R-hat {terminal.number(summary['max_rhat'])},"
        f" smallest effective sample size {terminal.number(summary['min_ess_bulk'])}), so its"
        " estimates and intervals may be wrong. Fit again with more draws (--set"
        " inference.draws=N).",
        style="yellow",
    )
