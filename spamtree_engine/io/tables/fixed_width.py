"""In a table of fixed widths, a cell is told by its place, so it may be empty or hold spaces."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from spamtree_engine.io.tables.header import Row, is_rule
from spamtree_engine.io.tables.numbers import is_number

_WIDEST = 2000  # characters

Span = tuple[int, int]


def fixed_rows(header: tuple[int, str] | None, body: Sequence[tuple[int, str]]) -> list[Row] | None:
    """Return numbered lines cut into columns; None if they do not line up.

    Columns are parted where every line is blank. A header that has a word for each needs no
    aligning. In any other, each name must stand above its column.
    """
    body = [(line, text) for line, text in body if not is_rule([text])]
    texts = [text for _, text in body]
    if len(texts) < 2 or max(map(len, texts)) > _WIDEST or not any("  " in t for t in texts):
        return None
    spans, names = _phrases(_spans(texts), texts), []
    if header:
        title = re.sub("^#", " ", header[1])
        words, aligned = title.split(), _phrases(_spans([*texts, title]), texts, title)
        names = [title[start:end].strip() for start, end in aligned]
        if names == words or (len(words) != len(spans) <= len(aligned) and all(names)):
            spans = aligned
        elif len(names := words) != len(spans):
            return None
    rows = [(line, [text[start:end].strip() for start, end in spans]) for line, text in body]
    for column in zip(*(cells for _, cells in rows), strict=True):
        # Several numbers in most cells of a column are columns that do not line up.
        if (
            sum(" " in cell and all(map(is_number, cell.split())) for cell in column)
            > len(rows) / 4
        ):
            return None
    return ([(header[0], names)] if header else []) + rows if len(spans) > 2 else None


def _spans(texts: Sequence[str]) -> list[Span]:
    width = max(map(len, texts))
    used = np.zeros(width + 2, dtype=bool)
    for start in range(0, len(texts), 10_000):
        block = np.array(texts[start : start + 10_000], dtype=f"U{width}")
        used[1:-1] |= (block.view(np.uint32).reshape(-1, width) > ord(" ")).any(axis=0)
    edges = np.flatnonzero(np.diff(used)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _phrases(spans: list[Span], texts: Sequence[str], title: str = "") -> list[Span]:
    """Join the spans that are words of one name, whose spaces happen to line up."""
    joined = spans[:1]
    for (_, before), (start, end) in pairwise(spans):
        left, right = ([t[a:b].strip() for t in texts] for a, b in (joined[-1], (start, end)))
        if title:  # no name above it, or the rest of a name with nothing below
            continues = not title[start:end].strip() or (not any(right) and title[start] in "([")
        else:
            continues = not all(right) and not any(map(is_number, left + right))
        if start - before == 1 and continues:
            joined[-1] = joined[-1][0], end
        else:
            joined.append((start, end))
    return joined
