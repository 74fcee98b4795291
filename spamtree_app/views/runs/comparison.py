"""Runs side by side, as HTML."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import spamtree_engine as st
from spamtree_app.publishing.tables import duration, number, plain_name, table
from spamtree_app.state import run_list
from spamtree_app.state.differences import differences


def comparison(runs: Sequence[st.Run]) -> str:
    """Return tables of how the runs went, the settings that differ, and what they found."""
    summaries = [run.summary() for run in runs]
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
        "Leaving out one value at a time": _side_by_side(map(_scores, summaries)),
        "Median (95% interval)": _side_by_side(map(_estimates, summaries)),
    }
    titles = run_list.distinct_titles(runs)
    tables = (table([head, *titles], lines) for head, lines in groups.items() if lines)
    return f'<div class="compared">{"".join(tables)}</div>'


def _scores(summary: Mapping[str, Any]) -> dict[str, str]:
    return {
        f"{label}: {row['variable']}": number(row[key])
        for row in summary["leave_one_out"]
        for key, label in (("rmse", "RMSE"), ("log_score", "Log score (less is better)"))
    }


def _estimates(summary: Mapping[str, Any]) -> dict[str, str]:
    return {
        plain_name(row["name"]): f"{number(row['median'])} ({number(row['q025'])} to"
        f" {number(row['q975'])}) {row['units']}".strip()
        for row in (*summary["covariance"], *summary["parameters"])
    }


def _side_by_side(columns: Iterable[dict[str, str]]) -> list[Sequence[str]]:
    every = list(columns)
    labels = dict.fromkeys(label for own in every for label in own)
    return [[label, *(own.get(label, "–") for own in every)] for label in labels]
