"""A run's figures as HTML."""

import math
from typing import Any

from spamtree_app.results import Report
from spamtree_app.views.parts import tag


def number(value: float | None, digits: int = 3) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    text = f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:#.{digits}g}"
    return text.removesuffix(".").replace("-", "−")


def plain_name(parameter: str) -> str:
    """From "own_range[rain]" to "Own range: rain"."""
    kind, _, subject = parameter.partition("[")
    words = kind.replace("_", " ").capitalize()
    return f"{words}: {subject.removesuffix(']').replace(',', ', ')}" if subject else words


def duration(seconds: float) -> str:
    minutes, rest = divmod(math.ceil(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"


def figures(report: Report) -> str:
    """The few numbers to read first."""
    summary, left = report.summary, report.progress.seconds_left
    shown = {
        "observations": f"{summary['observations']:,}",
        "method": summary["method"],
        "so far" if report.is_running else "taken": duration(report.progress.seconds),
    }
    if report.is_running:
        shown["left"] = "estimating" if left is None else f"about {duration(left)}"
    if summary["max_rhat"] is not None:
        shown["largest R-hat (1 is best)"] = number(summary["max_rhat"])
        shown["fewest effective draws"] = number(summary["min_ess_bulk"])
    cells = (f"<div>{tag('b', value)}{tag('span', label)}</div>" for label, value in shown.items())
    return f'<div class="figures">{"".join(cells)}</div>'


def parameters(rows: list[dict[str, Any]]) -> str:
    if not rows:
        return ""
    sampled = any(row.get("rhat") is not None for row in rows)
    columns = {"mean": "Mean", "sd": "sd", "q025": "2.5%", "q975": "97.5%"}
    columns |= {"rhat": "R-hat", "ess_bulk": "Effective draws"} if sampled else {}
    head = "".join(tag("th", label) for label in ("Parameter", "Units", *columns.values()))
    lines = (
        (plain_name(row["name"]), row.get("units") or "", *(number(row[key]) for key in columns))
        for row in rows
    )
    body = "".join(f"<tr>{''.join(tag('td', cell) for cell in line)}</tr>" for line in lines)
    return f"<table><tr>{head}</tr>{body}</table>"
