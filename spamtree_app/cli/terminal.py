"""Results go to standard output; progress, notes and errors go to standard error.

Users' text is never read as markup and never reaches the terminal as control codes.
"""

import json
import math
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.text import Text

RunReport = Callable[[str, float, float | None], None]  # stage, fraction done, seconds left
_LOG_INTERVAL = 10  # seconds between lines of progress in a log
_UNLIMITED = 10_000  # columns


def say(message: str, *, style: str = "") -> None:
    """Print one line on standard error."""
    Console(stderr=True).print(_text(message, style), soft_wrap=True)


def say_notes(notes: Iterable[str]) -> None:
    from spamtree_engine.frontend import split_notes

    warnings, notes = split_notes(notes)
    for text in warnings:
        say(f"Warning: {text}", style="yellow")
    for note in notes:
        say(f"Note: {note}", style="dim")


def print_line(line: str) -> None:
    Console().print(_text(line), soft_wrap=True)


def print_json(document: Mapping[str, Any]) -> None:
    """Print strict JSON, in which what is not a finite number becomes null."""
    print(json.dumps(_finite(document), indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Sequence[Sequence[str | float | None]]) -> None:
    """Print one line a row, with nothing cut short however narrow the terminal."""
    from rich.table import Table

    table = Table(box=None, pad_edge=False)
    for i, title in enumerate(header):
        is_text = any(isinstance(row[i], str) for row in rows)
        table.add_column(title, justify="left" if is_text else "right")
    for row in rows:
        table.add_row(*(_text(cell if isinstance(cell, str) else number(cell)) for cell in row))
    Console(width=_UNLIMITED).print(table)


def number(value: float | None) -> str:
    """Format four significant digits, without an exponent at everyday sizes."""
    if value is None or not math.isfinite(value):
        return "-"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


@contextmanager
def progress(stage: str) -> Iterator[RunReport]:
    """Show a bar in a terminal, and elsewhere a line for each stage and now and then within it."""
    if not sys.stderr.isatty():
        yield _log()
        return
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[left]}"),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
    ) as bar:
        task = bar.add_task(stage, total=None, left="")
        yield lambda stage, fraction, left: bar.update(
            task, description=stage, total=1, completed=fraction, left=_time_left(left)
        )


def _log() -> RunReport:
    last_stage, last_time = "", 0.0

    def report(stage: str, fraction: float, left: float | None) -> None:
        nonlocal last_stage, last_time
        if stage != last_stage or time.monotonic() - last_time >= _LOG_INTERVAL:
            last_stage, last_time = stage, time.monotonic()
            say(f"{fraction:4.0%}  {stage}  {_time_left(left)}".rstrip())

    return report


def _time_left(seconds: float | None) -> str:
    return f"about {duration(seconds)} left" if seconds else ""


def _text(text: str, style: str = "") -> Text:
    """Spell out control codes, and the undecodable bytes of a file's name."""
    unsafe = "[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]"
    return Text(re.sub(unsafe, lambda found: ascii(found[0])[1:-1], text), style=style)


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
