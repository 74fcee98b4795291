"""Text made to fit a width, from an estimate that needs no font.

Sizes and widths are in one unit, such as pixels or points.
"""

import textwrap
from unicodedata import east_asian_width

_EM = 0.58  # the mean width of a Latin letter, as a share of its size, with some to spare


def text_width(text: str, size: float) -> float:
    """Return about how wide a line of text is."""
    return size * sum(1 if east_asian_width(letter) in "WF" else _EM for letter in text)


def wrapped(text: str, size: float, width: float, most_lines: int | None = None) -> str:
    """Return text with its long lines broken."""
    return "\n".join(
        textwrap.fill(line, _room(line, size, width), max_lines=most_lines, placeholder="…")
        for line in text.splitlines()
    )


def shortened(text: str, size: float, width: float) -> str:
    """Return a line without its middle if it is too long, since its end may hold the units."""
    if text_width(text, size) <= width:
        return text
    room = _room(text, size, width) - 1
    return f"{text[: room - room // 2].rstrip()}…{text[len(text) - room // 2 :].lstrip()}"


def _room(text: str, size: float, width: float) -> int:
    """Return how many of the widest letters of a text fit in a width."""
    widest = max((text_width(letter, size) for letter in text), default=size)
    return max(int(width / widest), 4)
