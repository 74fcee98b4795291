"""What `spamtree report` does."""

from pathlib import Path

import spamtree_engine as st
from spamtree_app.cli import runs, terminal
from spamtree_engine.frontend import check_destination, write_text


def report(folder: Path, out: Path) -> None:
    run = st.Run(folder)
    out = check_destination(out, [".html", ".htm"])
    with terminal.progress("Mapping") as show:
        from spamtree_app.publishing.report import report  # seconds, which a mistake is spared

        write_text(report(run, None, lambda done: show("Mapping", done, None)), out)
    runs.warn_unless_converged(run.summary())
    terminal.say(f"Wrote {out}.")
