"""This module tells what a column's name says about it."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
_QUALIFIERS = (
    r"dd|dms|deg(rees?)?|dec(imal)?|wgs|nad|etrs|gps|geo(gr)?|utm|coord(inate)?s?|koord|point|pos"
    r"|station|stn|site|plot|centroid|center|centre|proj|m|km|ft|va|d|grad(os|i)?|\d\d+"
)
_AXES = {
    "lon": r"(geo|dec|decimal|x)?(lon|long|lng|longitude?|longitudine|longitud|lengdegrad"
    r"|lange|laenge|langengrad|lengtegraad|dlugosc)"
    r"(dd|deg)?( [ew]| east| west| x)?|x (lon|long|longitude)|долгота|经度|經度|経度|경도",
    "lat": r"(geo|dec|decimal|y)?(lat|latitude?|latitudine|breddegrad|breite|breitengrad"
    r"|breedtegraad|szerokosc)"
    r"(dd|deg)?( [ns]| north| south| y)?|y (lat|latitude)|широта|纬度|緯度|위도",
    "x": r"x(coord|utm)?|(coord|utm)x|eastings?|east|utme|rechtswert",
    "y": r"y(coord|utm)?|(coord|utm)y|northings?|north|utmn|hochwert",
}
ZONE = r"(zone?|zona|sone|strefa|huso|fuso?|fuseau)"
_THING = r"(station|stn|sta|site|plot|sample|gauge|gage|well|point|record|row|obs|object|cell)"
_IDENTIFIER = re.compile(
    rf"(.* )?(id|ids|uid|fid|gid|oid|code|zip|wmo|wban)|id .*|{_THING} ?(id|no|nr|num|number)?"
    r"|(code|codigo|codice) .*|(num|numer|numero|nr|cod) (de )?(e?sta|post|sit|p[ou]i?nt)\w*|.*番号"
    r"|(site|station|agency|huc|state|county) (no|nr|cd)|indicativo|souid"
    rf"|unnamed \d+|column \d+|index|idx|key|name|nr|zipcode|postcode|fips|usaf|(utm )?{ZONE}|epsg"
)
_UNIT = re.compile(
    r"(?i).*([°‰µμ]|%|\w/\w|[a-z]-[123]\b).*|pp[mbt]v?|[kcmnu]?[gml]|[hk]?pa|mb(ar)?|ft|feet|in(ch\w*)?"
    r"|deg\w*( \w+)?|celsius|fahrenheit|kelvin|k|met(er|re)s?|percent|(parts|\w*grams) per .*"
)
DATE_NAMES = ("date", "datetime", "date time", "timestamp", "datum", "fecha", "yyyymmdd", "time")
# The pieces of a date, by their names in some languages. 'mm' is settled by its neighbours.
PIECES = {
    "year": r"year|yr|yyyy|yy|jahr|jaar|ano|anno|annee|aaaa|年",
    "month": r"month|mo|mon|mm|monat|maand|mes|mese|mois|月",
    "day": r"day|dd|dy|tag|dag|dia|giorno|jour|日",
    "day of year": r"doy|day of year|yday|jday|julian day",
    "hour": r"hour|hh|hr|stunde|uur|hora|ora|heure|時",
    "minute": r"minute|mm|mn",
}
_TIME = re.compile(
    r"(.* )?(date|datetime|timestamp|datum|fecha)( (begin|start|end|local|gmt|utc))?"
    r"|(hour|time)( (local|gmt|utc|lst))?"
    r"|(yyyy|aaaa|jjjj)mm(dd|jj|tt)?(hh(mm|mn)?)?|year|yr|month|day|doy|minute|hh|hr|uur|hora|heure"
    r"|stunde"
)
_VERTICAL = re.compile(r"(.* )?(depth|level|height|horizon|layer|tiefe|profondeur)( .*)?|z")


@lru_cache(maxsize=16_384)
def words(name: str) -> str:
    """Return a name as plain words: 'decimalLatitude (°)' as 'decimal latitude'."""
    name = unicodedata.normalize("NFKD", _BRACKETS.sub("", name[:200]))
    name = "".join(letter for letter in name if not unicodedata.combining(letter))
    name = unicodedata.normalize("NFC", name).replace("ł", "l")
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)", " ", name)
    return " ".join(re.findall(r"[^\W_]+", name.casefold()))


def units_of(name: str) -> str:
    """Return what stands in brackets at the end of a name."""
    found = _BRACKETS.search(name)
    return found[1].strip() if found else ""


@lru_cache(maxsize=16_384)
def axis_of(name: str) -> str | None:
    """Return 'lon', 'lat', 'x' or 'y' for the name of a coordinate."""
    if len(name) > 60 or not re.search(r"[^\W\d]", name):
        return None
    plain = re.sub(r"^utm (?=[en]$)", "utm", words(name))
    core = " ".join(word for word in plain.split() if not re.fullmatch(_QUALIFIERS, word))
    return next((axis for axis, usual in _AXES.items() if re.fullmatch(usual, core)), None)


def coordinate_pairs(names: Sequence[str]) -> list[tuple[str, str]]:
    """Return the kinds of coordinates that a header offers, longitude and latitude first."""
    axes = {axis_of(name) for name in names}
    return [pair for pair in (("lon", "lat"), ("x", "y")) if axes.issuperset(pair)]


def loose_axis_of(name: str) -> str | None:
    """Return 'lon' or 'lat' for a name that has such a word among others, as 'gauge_lat' has."""
    axes = {axis_of(word) for word in words(name).split()} & {"lon", "lat"}
    return axes.pop() if len(axes) == 1 else None


def counts_backwards(name: str, units: str) -> bool:
    """Return whether a coordinate is said to be in degrees west or south."""
    said = f"{words(name)} {words(units)}".split()
    return not {"w", "west", "s", "south"}.isdisjoint(said) and {"e", "n"}.isdisjoint(said)


def is_identifier(name: str, *, whole_numbers: bool) -> bool:
    """Tell an identifier: 'station_id' always is one, 'index' or 'well' only with whole numbers."""
    plain = words(name)
    return plain.split()[-1:] == ["id"] or (whole_numbers and bool(_IDENTIFIER.fullmatch(plain)))


def is_unit(text: str) -> bool:
    """Return whether a text is plainly a unit of measurement, as 'mg/l' is and 'B2' is not."""
    return bool(_UNIT.fullmatch(text[:60].strip(" ()[]")))


def is_time(name: str) -> bool:
    return bool(_TIME.fullmatch(words(name)))


def is_vertical(name: str) -> bool:
    return bool(_VERTICAL.fullmatch(words(name)))


def is_key(name: str) -> bool:
    """Return whether a column may name stations in two files alike, as a row's number cannot."""
    counts_rows = re.fullmatch(r"(unnamed|column) \d+|index|idx|row|fid|object ?id", words(name))
    return not counts_rows and (is_identifier(name, whole_numbers=True) or "name" in words(name))
