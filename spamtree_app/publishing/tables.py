"""A run's figures as HTML."""

import math
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import pandas as pd

from spamtree_app.plots.style import with_units
from spamtree_app.publishing.html import tag
from spamtree_app.publishing.run_report import RunReport
from spamtree_engine.frontend import Cost

SCORES = {
    "rmse": ("RMSE", "The typical error of the predicted mean, with large errors counting most."),
    "mae": ("MAE", "The average error of the predicted median."),
    "bias": ("Bias", "Predicted less observed, on average. Zero is best."),
    "crps": ("CRPS", "The error of the whole predicted distribution."),
    "interval_score": ("Interval score", "The width of the 95% interval, plus a fine for misses."),
    "coverage": ("Coverage", "The share of values inside their 95% interval. 95% is best."),
    "log_score": ("Log score", "How surprising the values were, under any kind of distribution."),
    "brier": ("Brier", "The mean squared error of the chance of exceeding a threshold."),
    "r2": ("R²", "The share of the values' variance that the predictions explain. 1 is best."),
}


def number(value: float | None, digits: int = 3) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    text = f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:#.{digits}g}"
    return text.removesuffix(".").replace("-", "−")


def plain_name(parameter: str) -> str:
    """Return a parameter's name in words: "Own range: rain" for "own_range[rain]"."""
    kind, _, subject = parameter.partition("[")
    words = "Practical range" if kind == "range" else kind.replace("_", " ").capitalize()
    return f"{words}: {subject.removesuffix(']').replace(',', ', ')}" if subject else words


def duration(seconds: float) -> str:
    minutes, rest = divmod(math.ceil(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"


def roughly(seconds: float) -> str:
    """Return an estimated duration, to two digits."""
    return duration(float(f"{seconds:.2g}"))


def tiles(values: Mapping[str, str]) -> str:
    """Return large numbers in a row, each above its label."""
    cells = (f"<div>{tag('b', value)}{tag('span', label)}</div>" for label, value in values.items())
    return f'<div class="figures">{"".join(cells)}</div>'


def figures(report: RunReport) -> str:
    """Return the few numbers about a run that are read first."""
    summary, left = report.summary, report.progress.seconds_left
    shown = {
        "observations": f"{summary['observations']:,}",
        "method": summary["method"],
        "so far" if report.is_running else "taken": duration(report.progress.seconds),
    }
    if report.is_running and not report.is_queued:
        shown["left"] = "estimating" if left is None else f"about {duration(left)}"
    if summary["max_rhat"] is not None:
        shown["largest R-hat (1 is best)"] = number(summary["max_rhat"])
        shown["fewest effective draws"] = number(summary["min_ess_bulk"])
    if summary["ess_importance"] is not None:
        shown["effective draws"] = number(summary["ess_importance"])
    return tiles(shown)


def cost(estimate: Cost) -> str:
    seconds, mapping = map(roughly, estimate[:2])
    words = f"About {seconds} to fit and {mapping} to map, in {number(estimate.gigabytes, 2)} GB."
    return tag("p", words, "hint")


def parameters(rows: list[dict[str, Any]]) -> str:
    if not rows:
        return ""
    diagnostics = {"rhat": "R-hat", "ess_bulk": "Effective draws", "ess_tail": "In the tails"}
    columns = {"median": "Median", "q025": "2.5%", "q975": "97.5%", "sd": "sd"}
    columns |= {key: label for key, label in diagnostics.items() if rows[0].get(key) is not None}
    lines = (
        (plain_name(row["name"]), row.get("units") or "", *(number(row[key]) for key in columns))
        for row in rows
    )
    return table(("Parameter", "Units", *columns.values()), lines)


def dependence(rows: list[dict[str, Any]]) -> str:
    """Return the table of nuggets, sills, ranges and correlations in a run's summary."""
    lines = [
        (
            plain_name(row["name"]),
            row["units"],
            *(number(row[x]) for x in ("median", "q025", "q975")),
        )
        for row in rows
    ]
    return table(("Covariance", "Units", "Median", "2.5%", "97.5%"), lines) if lines else ""


def leave_one_out(rows: Iterable[Mapping[Any, Any]]) -> str:
    lines = [
        (x["variable"], *map(number, (x["rmse"], x["r2"], x["log_score"])), f"{x['coverage']:.1%}")
        for x in rows
    ]
    heads = (
        "Leaving out one value at a time",
        "RMSE",
        "R²",
        "Log score (less is better)",
        "Coverage",
    )
    return table(heads, lines) if lines else ""


def scores(found: pd.DataFrame, units: dict[str, str]) -> str:
    """Return a table of scores. Of a variable's several models, the best in each is bold."""
    lines, shown = [], {key: title for key, (title, _) in SCORES.items() if key in found}
    for name, rows in found.groupby("variable", sort=False):
        losses = rows[list(shown)].assign(bias=rows["bias"].abs(), r2=-rows["r2"])
        losses["coverage"] = (rows["coverage"] - 0.95).abs().round(9)
        best = (losses == losses.min()) & (len(rows) > 1)
        for place, (index, row) in enumerate(rows.iterrows()):
            label = "" if place else with_units(str(name), units[str(name)])
            texts = {key: number(row[key]) for key in shown}
            texts["coverage"] = f"{row['coverage']:.1%}"
            cells = [tag("b", x) if best.loc[index, k] else x for k, x in texts.items()]
            lines.append(
                _line("td", [escape(label), escape(row["model"]), f"{row['count']:,}", *cells])
            )
    head = _line("th", ["Variable", "Model", "Values", *shown.values()])
    return f'<table class="scores">{head}{"".join(lines)}</table>'


def table(heads: Iterable[str], lines: Iterable[Iterable[str]]) -> str:
    body = "".join(_line("td", map(escape, line)) for line in lines)
    return f"<table>{_line('th', map(escape, heads))}{body}</table>"


def _line(kind: str, cells: Iterable[str]) -> str:
    """Return a table's row, from cells that are HTML already."""
    return f"<tr>{''.join(f'<{kind}>{cell}</{kind}>' for cell in cells)}</tr>"
