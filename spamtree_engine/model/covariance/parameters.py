"""Parameters have names, and convert between the model's scale and the user's units."""

import re
from typing import NamedTuple

_SINGLE_UNIT = re.compile(r"°?[^\W\d]+(\(.*\))?")  # as mm, °C and log(mm) are, and m/s is not


class Parameter(NamedTuple):
    """A parameter is reported in `units`, as `scale` times the model's value."""

    name: str
    units: str
    scale: float


def ratio(numerator: str, denominator: str) -> str:
    """Return the units of a slope, which are empty unless both are known."""
    return f"{numerator}/{denominator}" if numerator and denominator else ""


def product(first: str, second: str) -> str:
    """Return the units of a covariance or a total, which are empty unless both are known."""
    if not (first and second):
        return ""
    if first != second:
        return f"{first}·{second}"
    return f"{first}²" if _SINGLE_UNIT.fullmatch(first) else f"({first})²"
