"""Checks a box that was typed side by side, so that each fault can be shown under its field."""

from collections.abc import Mapping
from contextlib import suppress

from spamtree_app.views.shared.forms import number

SIDES = ("West", "South", "East", "North", "Cell size")


def read_box(typed: Mapping[str, str], *, located: bool) -> tuple[list[float], dict[str, str]]:
    """Return the numbers of a box in the order of `SIDES`, and what is wrong with each field.

    located: whether the sides are longitudes and latitudes.
    """
    values = {}
    for name in SIDES:
        with suppress(ValueError):
            if (value := number(typed[name])) is not None:
                values[name] = value
    if len(values) < len(SIDES):
        return [], {name: "Give a number." for name in SIDES if name not in values}
    west, south, east, north, size = box = list(values.values())
    faults = {}
    # An east below the west crosses the date line, unless that takes it most of the way round.
    if west >= east and not (located and 0 < east + 360 - west < 180):
        faults["East"] = "East must be above West. Correct either."
    if south >= north:
        faults["North"] = "North must be above South. Correct either."
    if size <= 0:
        faults["Cell size"] = "Give a size above zero."
    for name in ("South", "North"):
        if located and abs(values[name]) > 90:
            faults[name] = "Give a latitude, from -90 to 90."
    for name in ("West", "East"):
        if located and abs(values[name]) > 360:
            faults[name] = "Give a longitude, in degrees."
    if west > east:
        box[2] += 360
    return box, faults
