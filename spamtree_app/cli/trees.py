"""This module carries out `spamtree tree`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import spamtree_engine as st
from spamtree_app.cli import arguments, runs, terminal


def report(
    folder: Path,
    preset: str | None,
    settings: Sequence[str],
    points: str | None,
    crs: str | None,
    *,
    as_json: bool,
) -> None:
    run = st.Run(folder)
    project = arguments.override(run.project, preset, settings)
    if project.replace(tree=run.project.tree) != run.project:
        raise st.InputError("Only the tree can change without a new fit. Use --set tree.KEY=VALUE.")
    approximation = run.approximation(project.tree)
    pairs: list[dict[Any, Any]] = []
    if points:
        table = approximation.covariance(points, crs=crs).to_dataframe().reset_index()
        columns = ["i", "first", "j", "second", "distance", "tree", "full"]
        pairs = table.loc[table["i"] <= table["j"], columns].to_dict("records")
    summary = approximation.summary()
    if as_json:
        terminal.print_json({**summary, "covariances": pairs})
    else:
        terminal.print_line(
            f"Precision: {summary['nonzeros']:,} non-zeros among {summary['points']:,} points"
            f" ({100 * summary['nonzeros'] / summary['points'] ** 2:.3g}% of the matrix)\n"
            f"Divergence from the full process: {terminal.number(summary['divergence'])} nats"
            f" over {summary['divergence_sites']:,} sites"
        )
        if pairs:
            terminal.print_table(list(pairs[0]), [list(pair.values()) for pair in pairs])
    runs.warn_unless_converged(run.summary())
