"""Runs side by side, as HTML."""

from collections.abc import Sequence

import spamtree_engine as st
from spamtree_app.publishing.tables import duration, number, plain_name, table
from spamtree_app.state import run_list
from spamtree_app.state.differences import differences


def comparison(runs: Sequence[st.Run]) -> str:
    """Return tables of how the runs went, the settings that differ, and their parameters."""
    summaries = [run.summary() for run in runs]
    estimates = [
        {row["name"]: f"{number(row['mean'])} ± {number(row['sd'], 2)}" for row in s["parameters"]}
        for s in summaries
    ]
    groups: dict[str, list[Sequence[str]]] = {
        "Run": [
            [
                "Status",
                *(s["status"] + ", not converged" * (s["converged"] is False) for s in summaries),
            ],
            ["Observations", *(f"{s['observations']:,}" for s in summaries)],
            ["Time taken", *(duration(s["seconds"]) for s in summaries)],
        ],
        "Settings that differ": [[label, *texts] for label, texts in differences(runs).items()],
        "Parameter (mean ± sd)": [
            [plain_name(name), *(own.get(name, "–") for own in estimates)]
            for name in dict.fromkeys(name for own in estimates for name in own)
        ],
    }
    titles = run_list.distinct_titles(runs)
    tables = (table([head, *titles], lines) for head, lines in groups.items() if lines)
    return f'<div class="compared">{"".join(tables)}</div>'
