"""Users give a box by its four sides, which are checked here."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple, Self

from spamtree_engine.arrays import Bools
from spamtree_engine.data.places import Places
from spamtree_engine.errors import InputError


class Box(NamedTuple):
    """A box is in degrees, or in planar x and y. Across 180°, its east is above 180."""

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def checked(cls, sides: Sequence[object], subject: str, *, degrees: bool) -> Self:
        """Return the box with these sides, or say what is wrong with them.

        A west above the east is taken to cross 180° only if that is the shorter way round, as from
        170 to −170. Otherwise the two have been swapped.

        subject: opens a message, as in "The box to hold out".
        """
        numbers = [float(x) for x in sides if isinstance(x, Real) and abs(float(x)) < math.inf]
        order = f"Give west, south, east and north, {'in degrees' if degrees else 'as x and y'}."
        if not len(sides) == len(numbers) == 4:
            raise InputError(f"{subject} is {list(sides)!r:.80}. {order}")
        west, south, east, north = numbers
        if degrees and (latitude := max(south, north, key=abs)) and abs(latitude) > 90:
            raise InputError(
                f"{subject} is not on the Earth: a latitude of {latitude:g} is beyond ±90. {order}"
            )
        if degrees and (max(abs(west), abs(east)) > 540 or abs(east - west) > 360):
            raise InputError(
                f"{subject} is not on the Earth: its longitudes are {west:g} and {east:g}. {order}"
            )
        if degrees and west - east >= 180:
            east += 360
        if south >= north:
            raise InputError(
                f"{subject} is empty: its south, {south:g}, is not below its north, {north:g}."
                f" {order}"
            )
        if west >= east:
            crossing = " For a box across 180°, give an east above 180, as in 170 to 190."
            raise InputError(
                f"{subject} is empty: its west, {west:g}, is not below its east, {east:g}."
                f" {order}{crossing * degrees}"
            )
        return cls(west, south, east, north)

    def contains(self, places: Places) -> Bools:
        """Return which places are in the box or on its edge."""
        x, y = places.x, places.y
        if places.crs:
            x, y = places.lonlat()
            x = self.west + (x - self.west) % 360
        return (self.west <= x) & (x <= self.east) & (self.south <= y) & (y <= self.north)
