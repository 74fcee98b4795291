"""This module carries out `spamtree explore`."""

from pathlib import Path

import spamtree_engine as st
from spamtree_app.cli import terminal
from spamtree_app.cli.products import check_not_an_input
from spamtree_engine.frontend import check_destination, write_bytes, write_table


def explore(project: "st.Project", reach: float | None, out: Path) -> None:
    out = check_destination(out, [".png", ".pdf", ".svg", ".csv"])
    check_not_an_input(out, [*project.outcomes, *project.covariates])
    found = st.explore(*project.read(), model=project.model, reach=reach)
    if (kind := out.suffix.lower().removeprefix(".")) == "csv":
        write_table(found.variograms, out)
    else:
        from spamtree_app.publishing.charts import exploration_chart

        write_bytes(exploration_chart(found, kind), out)
    terminal.say_notes(found.notes)
    terminal.say(f"Wrote {out}.")
