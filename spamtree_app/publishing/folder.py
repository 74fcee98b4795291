"""A run as a folder for a paper: figures as PNG and PDF, tables as CSV, captions and Methods."""

import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from spamtree_app.publishing.contents import Contents
from spamtree_app.publishing.methods import escaped, methods
from spamtree_app.publishing.report import page
from spamtree_engine.frontend import check_vacant, filling, write_table

_FORMATS, _DPI = ("png", "pdf"), 300
_TABLES = {
    "data": "The layers, and the number of valid values in each.",
    "covariance": "Nugget, sills, practical range and correlations: posterior medians and 95%"
    " intervals. The range is the distance at which a correlation has fallen to 5%.",
    "parameters": "Every parameter: its median, 95% interval, mean and sd, and any diagnostics.",
    "leave_one_out": "Scores of predicting each observation from all the others.",
    "effects": "The curves of the figure of effects.",
    "variogram_fitted": "The curves of the figure of variograms.",
    "variogram_empirical": "Its dots, with their numbers of pairs.",
    "validation": "Scores on held-out values.",
    "held_out": "Each held-out value, with its prediction.",
}


def write_folder(contents: Contents, folder: Path) -> None:
    """Fill a new or empty folder, in one step. Edits to an earlier report are so never lost."""
    check_vacant(folder)
    with filling(folder, last="methods.md") as draft:
        tables = {name: table for name, table in contents.tables.items() if len(table)}
        for name, table in tables.items():
            write_table(table, draft / f"table_{name}.csv")
        captions = [*_figures(contents, draft), *((f"table_{x}", _TABLES[x]) for x in tables)]
        state = contents.state
        warnings = [f"**Warning:** {escaped(x)}" for x in (state.caveat, *state.warnings) if x]
        listed = [f"**{escaped(name)}.** {escaped(caption)}" for name, caption in captions]
        texts = {
            "captions.md": "\n\n".join(["# Captions", *warnings, *listed]) + "\n",
            "report.html": page(contents),
            "methods.md": methods(contents.run),
        }
        for name, text in texts.items():
            (draft / name).write_text(text, encoding="utf-8", errors="replace")


def write_archive(contents: Contents, path: Path) -> None:
    """Write that folder as a ZIP file."""
    with tempfile.TemporaryDirectory() as scratch:
        write_folder(contents, Path(scratch) / path.stem)
        shutil.make_archive(str(path.with_suffix("")), "zip", scratch)


def _figures(contents: Contents, folder: Path) -> Iterator[tuple[str, str]]:
    """Write each figure, and yield its name and its caption."""
    maps = [own for own in contents.maps if own.run_maps]
    contents.warnings += [note for own in contents.maps if not own.run_maps for note in own.notes]
    names = _file_names([*(own.name for own in maps), *contents.charts])
    for own, name in zip(maps, names, strict=False):
        for suffix in _FORMATS:
            contents.save(own, folder / f"{name}.{suffix}", _DPI)
        yield name, " ".join([f"{own.view.title}.", own.view.caption, *own.notes, own.view.credits])
    for chart, name in zip(contents.charts.values(), names[len(maps) :], strict=True):
        for suffix in _FORMATS:
            (folder / f"{name}.{suffix}").write_bytes(chart.draw(suffix))
        yield name, chart.caption


def _file_names(titles: Iterable[str]) -> list[str]:
    """Return distinct names that every file system and LaTeX take."""
    names: list[str] = []
    for title in titles:
        name = "figure_" + re.sub(r"[\W_]+", "_", title)[:50].strip("_")
        is_taken = name.casefold() in map(str.casefold, names)
        names.append(f"{name}_{len(names) + 1}" if is_taken else name)
    return names
