"""This module carries out `spamtree report` and `spamtree animate`."""

from collections.abc import Sequence
from pathlib import Path

import spamtree_engine as st
from spamtree_app.cli import arguments, runs, terminal
from spamtree_app.publishing.destination import destination
from spamtree_engine.frontend import Span, check_destination


def report(folder: Path, out: Path) -> None:
    run, out = st.Run(folder), destination(out)
    with terminal.progress("Mapping") as show:
        from spamtree_app.notebook import report  # seconds, which a mistake is spared

        warnings = report(run, out, on_progress=lambda done: show("Mapping", done, None))
    for warning in warnings:
        terminal.say(f"Warning: {warning}", style="yellow")
    runs.warn_unless_converged(run.summary())
    terminal.say(f"Wrote {out}.")


def animate(folder: Path, out: Path, variable: str | None, select: Sequence[str]) -> None:
    run, out = st.Run(folder), check_destination(out, [".gif"])
    span = Span.of(run.dataset.spec.steps, arguments.selection(select), None)
    time = f"{span.steps.labels[0]}..{span.steps.labels[-1]}" if span else ""
    with terminal.progress("Drawing") as show:
        from spamtree_app.notebook import animation

        warnings = animation(
            run, out, variable, time=time, on_progress=lambda done: show("Drawing", done, None)
        )
    for warning in warnings:
        terminal.say(f"Warning: {warning}", style="yellow")
    terminal.say(f"Wrote {out}.")
