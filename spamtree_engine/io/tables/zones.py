"""A column may give each row a coordinate system of its own: a UTM zone or an EPSG code."""

import re

import numpy as np
from pyproj import CRS
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import UTMConversion

from spamtree_engine.data.notes import warning
from spamtree_engine.data.places import LONLAT, Places
from spamtree_engine.io.georeference import parse_crs
from spamtree_engine.io.problems import UnsettledError
from spamtree_engine.io.tables import names
from spamtree_engine.io.tables.table import TextTable
from spamtree_engine.io.wording import listed

_ZONE_NAME = re.compile(rf"(\w+ ?)?{names.ZONE}( ?(utm|no|nr|number))?|(.* )?utm( .*)?")
_CODE_NAME = re.compile(r"epsg( code)?|srid|crs|srs")
_ZONE = re.compile(r"0?([1-9]|[1-5]\d|60)(?:\.0)? ?([C-HJ-NP-X]?)")
_CODE = re.compile(r"(?:EPSG:)?(\d{4,6})")
_MOST_SYSTEMS = 200


def by_zone(places: Places, table: TextTable) -> tuple[Places, list[str]] | None:
    """Return projected places by each row's own system; None if no column gives another one."""
    for name, column in table.columns.items():
        words = names.words(name)
        if not (_ZONE_NAME.fullmatch(words) or _CODE_NAME.fullmatch(words)):
            continue
        cells = np.array([cell.strip().upper() for cell in column])
        written = sorted({*cells[np.isfinite(places.x)].tolist()} - {""})[:_MOST_SYSTEMS]
        if not written:
            continue
        systems = _codes(written) if _CODE_NAME.fullmatch(words) else _zones(name, written, places)
        if not systems:
            continue
        note = f"each row was placed in the system that {name!r} gives it ({listed(written)})."
        if len(systems) == 1:
            return Places(places.x, places.y, systems[written[0]], places.labels), [note]
        lon, lat = np.full((2, len(places)), np.nan)
        for cell, crs in systems.items():
            rows = cells == cell
            lon[rows], lat[rows] = Places(places.x[rows], places.y[rows], crs).lonlat()
        return Places(lon, lat, LONLAT, places.labels), [note]
    return None


def zone_warnings(places: Places, table: TextTable) -> list[str]:
    """Warn of a column, whatever its name, that holds just the given zone and its neighbours."""
    given = int((_zone_of(places.crs) or "0N")[:-1])
    for name, column in table.columns.items() if given else ():
        kinds = {*column}
        found = [_ZONE.fullmatch(cell.strip()) for cell in kinds] if len(kinds) <= 6 else []
        zones = {int(zone[1]) for zone in found if zone}
        if all(found) and given > 9 and {given} < zones <= {given - 1, given, given + 1}:
            text = f"{name!r} may hold UTM zones, but all rows were placed in zone {given}."
            return [warning(f"{text} If it does, name that column utm_zone.")]
    return []


def _zone_of(crs: CRS | None) -> str | None:
    """Return a system's UTM zone, such as '55S', whatever its own name for it is."""
    given = crs.to_cf() if crs else {}
    if (given.get("scale_factor_at_central_meridian"), given.get("false_easting")) != (0.9996, 5e5):
        return None
    number = (given["longitude_of_central_meridian"] + 183) / 6
    return None if number % 1 else f"{number:.0f}{'S' if given['false_northing'] else 'N'}"


def _codes(written: list[str]) -> dict[str, CRS | None]:
    codes = {cell: found[1] for cell in written if (found := _CODE.fullmatch(cell))}
    if len(codes) < len(written):
        return {}
    return {cell: parse_crs(f"EPSG:{code}") for cell, code in codes.items()}


def _zones(name: str, written: list[str], places: Places) -> dict[str, CRS | None]:
    """Return the zones' systems, on the datum of the one that the user gave."""
    zones = {cell: (int(m[1]), m[2]) for cell in written if (m := _ZONE.fullmatch(cell))}
    numbers, letters = {n for n, _ in zones.values()}, {c for _, c in zones.values()}
    given = _zone_of(places.crs)
    if not zones or len(zones) < len(written):
        return {}
    # Zones of management or climate count from 1, and have nothing to do with the given one.
    low, high = min(numbers), max(numbers)
    is_near = bool(low > 9 and np.nanmin(places.x) > 1e5)
    if given:
        is_near = low - 1 <= int(given[:-1]) <= high + 1
    if not ("utm" in names.words(name) or (is_near and low > 1 and high - low <= 10)):
        return {}
    if not given or not places.crs or not places.crs.geodetic_crs:
        if len(numbers) == 1 or (places.crs and "utm" not in names.words(name)):
            return {}
        raise UnsettledError(
            f"{name!r} holds several UTM zones ({listed(written)}), but not their datum and "
            f"hemisphere. Give the system of one of them, as with --crs EPSG:326{low:02}.",
            "crs",
        )

    def hemisphere(letter: str) -> str:
        if letter == "S":  # the south, or else the band from 32° to 40° north
            return "S" if letters >= {"N", "S"} else given[-1]
        return given[-1] if not letter else "N" if letter >= "N" else "S"

    own = {cell: (number, hemisphere(letter)) for cell, (number, letter) in zones.items()}
    if {f"{number}{half}" for number, half in own.values()} == {given}:
        return {}
    datum = places.crs.geodetic_crs
    return {
        cell: CRS(ProjectedCRS(UTMConversion(str(number), half), geodetic_crs=datum).to_wkt())
        for cell, (number, half) in own.items()
    }
