"""Choosing layers by name, and one step along each extra axis."""

import difflib
import math
import re
from collections.abc import Mapping, Sequence

from spamtree_engine.errors import InputError
from spamtree_engine.io.wording import listed

MAX_VALUES = 250_000_000  # 2 GB in memory


def choose_layers(wanted: Sequence[str], available: Sequence[str]) -> list[str]:
    """The names asked for, or all of them if none was."""
    for name in wanted:
        if name not in available:
            folded = {other.casefold(): other for other in available}
            close = difflib.get_close_matches(name.casefold(), folded, n=1)
            guess = f" Did you mean {folded[close[0]]!r}?" if close else ""
            raise InputError(f"there is no layer {name!r}.{guess} Choose from {listed(available)}.")
    return list(dict.fromkeys(wanted or available))


def check_size(values: int) -> None:
    """Refuse, before reading, more than memory is likely to hold."""
    if values > MAX_VALUES:
        raise InputError(
            f"it holds {values:,} cells, and at most {MAX_VALUES:,} are read at once. "
            "Name fewer layers with FILE::NAME, or crop or coarsen the file."
        )


def selection_key(select: Mapping[str, str], *names: str) -> str | None:
    """The key that means an axis known by any of these names."""
    keys = {key.casefold(): key for key in select}
    return next((keys[name.casefold()] for name in names if name.casefold() in keys), None)


def find_step(axis: str, labels: Sequence[str], wanted: str) -> int:
    """The position of a label, of the one date that starts with it, or of '#position'."""
    wanted = str(wanted).strip()
    if re.fullmatch(r"#-?\d{1,18}", wanted):
        position = int(wanted[1:])
        found = [position % len(labels)] if -len(labels) <= position < len(labels) else []
    else:
        found = [i for i, label in enumerate(labels) if label == wanted] or [
            i for i, label in enumerate(labels) if _means(wanted, label)
        ]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"{axis}={wanted} matches {len(found):,} steps ({listed((labels[i] for i in found), 3)}"
            f"). Give the whole label, or a position such as {axis}=#{found[0]}."
        )
    raise InputError(f"{axis!r} has no step {wanted!r}. {describe_axis(axis, labels)}")


def describe_axis(axis: str, labels: Sequence[str]) -> str:
    """What an axis offers and how to choose from it."""
    span = listed(labels) if len(labels) <= 6 else f"{labels[0]!r} to {labels[-1]!r}"
    return (
        f"Its steps are {span}. Choose one with --select '{axis}={labels[0]}', "
        f"or by position from '{axis}=#0' to '{axis}=#{len(labels) - 1}'."
    )


def _means(wanted: str, label: str) -> bool:
    if re.match(r"\d{4}-\d\d", label):
        start = wanted.replace(" ", "T").removesuffix("Z")
        full = f"{label}T00:00:00" if len(label) == 10 else label.replace(" ", "T")
        return full.startswith(start) and not full[len(start) :][:1].isdigit()
    try:
        return math.isclose(float(wanted), float(label), rel_tol=1e-7)
    except ValueError:
        return wanted.casefold() == label.casefold()
