"""Named parameters, and their conversion between the model's scale and the user's units."""

from typing import NamedTuple


class Parameter(NamedTuple):
    """A reported quantity. `scale` times the model's value is the value in `units`."""

    name: str
    units: str
    scale: float


def ratio(numerator: str, denominator: str) -> str:
    """Return the units of a slope, which are empty unless both are known."""
    return f"{numerator}/{denominator}" if numerator and denominator else ""
