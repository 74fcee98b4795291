"""These functions phrase counts, lists and numbers for messages and notes."""

from collections.abc import Iterable, Sequence


def counted(n: int, noun: str) -> str:
    """Return a count with its noun, as in '1 row' and '1,200 rows'."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def listed(names: Iterable[str], limit: int = 12) -> str:
    """Return quoted names, cut short if they are many or long."""
    quoted = [repr(name if len(name) <= 60 else name[:59] + "…") for name in names]
    rest = f" and {len(quoted) - limit:,} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest


def abridged(phrases: Sequence[str], limit: int = 5) -> str:
    """Return phrases between semicolons, cut short if they are many."""
    rest = f"; and {len(phrases) - limit:,} more" if len(phrases) > limit else ""
    return "; ".join(phrases[:limit]) + rest


def number(value: float) -> str:
    """Return a number as people write it."""
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:g}"
