"""These commands make a run, stop it and summarise it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import spamtree_engine as st
from spamtree_app.cli import terminal
from spamtree_engine.frontend import estimate, tickets

_SECONDS_TO_STOP = 30
_HEADINGS = {
    "q025": "2.5%",
    "q975": "97.5%",
    "rhat": "R-hat",
    "ess_bulk": "ESS",
    "ess_tail": "tail ESS",
    "rmse": "RMSE",
    "r2": "R2",
    "log_score": "log score",
}


def fit(project: "st.Project", folder: Path, scheduler: str | None) -> None:
    """Fit in this process, so that ending the process ends the fit."""
    run = st.Run.create(project, folder, scheduler=scheduler)
    _say_notes(run.summary())
    used = [layer for layer in run.covariates if layer.name in run.dataset.covariates_in_use]
    for role, layers in (("Variables", run.outcomes), ("Covariates", used)):
        if layers:
            terminal.say(f"{role}: {', '.join(f'{x.name} ({x.count:,})' for x in layers)}")
    expected = estimate(run.dataset, run.project.tree, run.project.inference)
    elsewhere = f" alone. The work goes to {scheduler}" if scheduler else ""
    terminal.say(
        f"Expect about {terminal.duration(expected.seconds)} and {expected.gigabytes:.1f} GB of"
        f" memory on this machine{elsewhere}."
    )
    _finish(run, folder)


def resume(folder: Path, scheduler: str | None) -> None:
    run = st.Run(folder, scheduler=scheduler)
    if run.status == "done":
        terminal.say(f"The fit in {folder} is done already.")
    _finish(run, folder)


def stop(folder: Path) -> None:
    run = st.Run(folder)
    run.stop()
    words = {
        "running": "will stop when it has finished its present step",
        "interrupted": "is stopped. 'spamtree resume' finishes it",
        "failed": "has failed",
        "done": "is done",
    }
    terminal.say(f"The fit in {folder} {words[run.wait(_SECONDS_TO_STOP)]}.")


def list_queue(*, as_json: bool) -> None:
    fits = []
    for ticket in tickets().values():
        fit = {"run": ticket.folder, "pid": ticket.worker["pid"], "stage": "", "fraction": 0.0}
        with suppress(st.InputError):  # it may have been moved
            now = st.Run(ticket.folder).progress
            fit |= {"stage": now.stage, "fraction": now.fraction}
        fits.append(fit)
    if as_json:
        terminal.print_json({"fits": fits})
    elif fits:
        rows = [[x["run"], str(x["pid"]), f"{x['fraction']:.0%}", x["stage"]] for x in fits]
        terminal.print_table(["run", "process", "done", "stage"], rows)
    else:
        terminal.print_line("No fit is running.")


def _finish(run: "st.Run", folder: Path) -> None:
    said = run.notes
    try:
        with terminal.progress("Starting") as report:
            run.resume(lambda now: report(now.stage, now.fraction, now.seconds_left))
    except (KeyboardInterrupt, OSError, MemoryError):
        terminal.say(f"The work so far is kept in {folder}, and 'spamtree resume' goes on from it.")
        raise
    for section, chosen in run.project.differences(st.Project()).items():
        if isinstance(chosen, Mapping):
            terminal.say(f"{section.capitalize()}: {_settings(chosen)}", style="dim")
    _print_summary(run.summary())
    terminal.say_notes(note for note in run.notes if note not in said)
    terminal.say(f"Saved in {folder}. 'spamtree export' writes maps; 'spamtree serve' shows them.")


def summarise(folder: Path, *, as_json: bool) -> None:
    summary = st.Run(folder).summary()
    if as_json:
        terminal.print_json(summary)
        warn_unless_converged(summary)
    else:
        _say_notes(summary)
        _print_summary(summary)


def _say_notes(summary: Mapping[str, Any]) -> None:
    """Print the notes, but for those on the model and the tree, which go with the results."""
    terminal.say_notes(x for x in summary["notes"] if x not in (summary["model"], summary["tree"]))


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
    for words in filter(None, (summary["model"], summary["tree"], summary["error"])):
        terminal.print_line(words)
    if parameters := summary["parameters"]:
        keys = ["name", "median", "q025", "q975", "units"]
        _print_rows("covariance", summary["covariance"], keys)
        keys += [x for x in ("sd", "rhat", "ess_bulk", "ess_tail") if parameters[0][x] is not None]
        _print_rows("parameter", parameters, keys)
    if scores := summary["leave_one_out"]:
        _print_rows("leave-one-out", scores, list(scores[0]))
    if summary["pareto_k"] is not None:
        terminal.print_line(
            f"Importance sampling: {summary['ess_importance']:.0f} effective draws,"
            f" Pareto k {summary['pareto_k']:.2f}."
        )
    elif parameters and summary["method"] == "quick":
        terminal.print_line("These intervals are approximate, and too costly to check here.")
    warn_unless_converged(summary)


def _print_rows(title: str, rows: Sequence[Mapping[str, Any]], keys: Sequence[str]) -> None:
    """Print some columns of a table, with its title over the first."""
    headings = [title, *(_HEADINGS.get(key, key) for key in keys[1:])]
    terminal.print_line("")
    terminal.print_table(headings, [[row[key] for key in keys] for row in rows])


def warn_unless_converged(summary: Mapping[str, Any]) -> None:
    if summary["converged"] is not False:
        return
    tails = summary["min_ess_tail"]
    terminal.say(
        f"Warning: the fit has not converged (largest R-hat {terminal.number(summary['max_rhat'])},"
        f" smallest effective sample size {terminal.number(summary['min_ess_bulk'])}"
        f"{f', and {terminal.number(tails)} in the tails' if tails else ''}), so its estimates and"
        " intervals may be wrong. Fit again with more draws (--set inference.draws=N).",
        style="yellow",
    )
