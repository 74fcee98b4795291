"""This module carries out `spamtree report`."""

from pathlib import Path

import spamtree_engine as st
from spamtree_app.cli import runs, terminal
from spamtree_engine.frontend import check_destination, write_text


def report(folder: Path, out: Path) -> None:
    run = st.Run(folder)
    out = check_destination(out, [".html", ".htm"])
    warnings: list[str] = []
    with terminal.progress("Mapping") as show:
        from spamtree_app.publishing.report import report  # seconds, which a mistake is spared

        page = report(run, None, lambda done: show("Mapping", done, None), warnings.append)
        write_text(page, out)
    for warning in warnings:
        terminal.say(f"Warning: {warning}", style="yellow")
    runs.warn_unless_converged(run.summary())
    terminal.say(f"Wrote {out}.")
