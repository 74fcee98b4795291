"""Typed cells become text, so that every format of tables is read by the same rules."""

import datetime
import re
from decimal import Decimal

import numpy as np

_LIKE_THOUSANDS = re.compile(r"-?\d{1,3}\.\d{3}")


def as_text(cell: object) -> str:
    """Return a cell as text: a number that loses nothing and is unambiguous, or an ISO date."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float | np.floating | Decimal):
        text = str(cell).removesuffix(".0")
        return "" if text == "nan" else text + "0" * bool(_LIKE_THOUSANDS.fullmatch(text))
    if isinstance(cell, datetime.datetime):
        return cell.replace(tzinfo=None).isoformat(timespec="seconds").removesuffix("T00:00:00")
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return "" if cell is None else str(cell)
