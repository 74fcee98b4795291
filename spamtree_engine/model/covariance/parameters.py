"""Parameters have names, and convert between the model's scale and the user's units."""

from typing import NamedTuple


class Parameter(NamedTuple):
    """A parameter is reported in `units`, as `scale` times the model's value."""

    name: str
    units: str
    scale: float


def ratio(numerator: str, denominator: str) -> str:
    """Return the units of a slope, which are empty unless both are known."""
    return f"{numerator}/{denominator}" if numerator and denominator else ""
