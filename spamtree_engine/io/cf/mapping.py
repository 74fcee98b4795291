"""A grid mapping's attributes are translated to a coordinate system, and back (CF Appendix F)."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from pyproj import CRS
from pyproj.database import get_units_map
from pyproj.exceptions import CRSError

from spamtree_engine.errors import InputError
from spamtree_engine.io.attributes import as_numbers, numeric_attribute, plain
from spamtree_engine.io.georeference import crs_from, horizontal

_CRS_TEXT = ("crs_wkt", "spatial_ref", "esri_pe_string", "epsg_code", "crs")
_PROJ_TEXT = ("proj4", "proj4text", "proj4_params", "proj4string", "proj4_string")
# Writers mix these up, and pyproj takes 0 or 1 for the one that it does not find.
_SYNONYMS = (
    (
        "straight_vertical_longitude_from_pole",
        "longitude_of_central_meridian",
        "longitude_of_projection_origin",
    ),
    ("scale_factor_at_central_meridian", "scale_factor_at_projection_origin"),
)
_CONES = ("albers_conical_equal_area", "lambert_conformal_conic")
_LENGTH = re.compile(r"(\d*\.?\d+(?:e[-+]?\d+)?)?[ *.]*([a-z].*)")


def stated_crs(mapping: Mapping[str, Any]) -> CRS | None:
    """Return the system in a grid mapping; None if there is none that PROJ understands."""
    for key in (*_CRS_TEXT, "grid_mapping_name", *_PROJ_TEXT):
        if key not in mapping:
            continue
        try:
            if key != "grid_mapping_name":
                return crs_from(str(mapping[key]))
            return horizontal(_from_parameters(_completed(mapping)))
        except InputError:
            raise
        except (CRSError, KeyError, ValueError, TypeError):
            continue
    return None


def grid_mapping(crs: CRS) -> dict[str, Any]:
    """Return the attributes that describe a system, always with a grid_mapping_name.

    Web Mercator is the Mercator of a sphere. An oblique stereographic is named by the plain one,
    which differs by metres across a country. Any other projection that CF lacks keeps its own name.
    The attribute crs_wkt is exact in every case.
    """
    attributes = crs.to_cf()
    operation = (crs.source_crs if crs.is_bound and crs.source_crs else crs).coordinate_operation
    if "grid_mapping_name" in attributes or operation is None:
        return attributes
    given = {plain(parameter.name): parameter.value for parameter in operation.params}
    name = re.sub(r"\W+", "_", operation.method_name.lower()).strip("_")
    own: dict[str, Any] = {}
    if "pseudo_mercator" in name and crs.ellipsoid:
        name, own = "mercator", {"earth_radius": crs.ellipsoid.semi_major_metre}
        own["standard_parallel"] = 0.0
    elif name == "oblique_stereographic" and crs.geodetic_crs:
        name, own = "stereographic", crs.geodetic_crs.to_cf()
        own["latitude_of_projection_origin"] = given["latitudeofnaturalorigin"]
        own["scale_factor_at_projection_origin"] = given["scalefactoratnaturalorigin"]
    if own:
        own["longitude_of_projection_origin"] = given["longitudeofnaturalorigin"]
        own |= {"false_easting": given["falseeasting"], "false_northing": given["falsenorthing"]}
    return own | attributes | {"grid_mapping_name": name}


def metres_in(units: str) -> float | None:
    """Return the length of a unit such as 'km', 'US_survey_feet' or '1000 m', if it is one."""
    if not (found := _LENGTH.fullmatch(units.strip().lower())):
        return None
    word = plain(found[2]).replace("feet", "foot").replace("meter", "metre")
    word = word.removeprefix("international")
    length = _lengths().get(word) or _lengths().get(word.removesuffix("s"))
    return length and length * float(found[1] or 1)


@cache
def _lengths() -> dict[str, float]:
    units = get_units_map(category="linear").values()
    lengths = {plain(n): u.conv_factor for u in units for n in (u.name, u.proj_short_name) if n}
    return lengths | {"mile": lengths["mi"], "ftus": lengths["usft"], "footus": lengths["usft"]}


def _completed(mapping: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters as pyproj needs them in order to read them rightly."""
    parameters = {key: value for key, value in mapping.items() if key not in _CRS_TEXT}
    for key, value in parameters.items():
        if not key.endswith("name") and (numbers := as_numbers(value)).size == 1:
            parameters[key] = float(numbers[0])
    for keys in _SYNONYMS:
        if given := [parameters[key] for key in keys if key in parameters]:
            parameters = dict.fromkeys(keys, given[0]) | parameters
    # Left unnamed, the prime meridian costs pyproj a slow search of its database.
    parameters.setdefault("longitude_of_prime_meridian", 0.0)
    if not parameters.keys() & {"semi_minor_axis", "inverse_flattening", "earth_radius"}:
        parameters["earth_radius"] = parameters.pop("semi_major_axis", None)
    for key in ("earth_radius", "semi_major_axis", "semi_minor_axis"):
        if 6000 < (parameters.get(key) or 0) < 7000:  # in km
            parameters[key] *= 1000
    name, origin = parameters["grid_mapping_name"], parameters.get("latitude_of_projection_origin")
    if name in (*_CONES, "transverse_mercator") and _SYNONYMS[0][0] not in parameters:
        raise CRSError("there is no central meridian")
    keys = ("standard_parallel", "standard_parallel_1", "standard_parallel_2")
    parallels = np.concatenate([numeric_attribute(parameters, key) for key in keys])[:2].tolist()
    if name in _CONES and parallels:  # one parallel is where the cone touches
        parameters["standard_parallel"] = (parallels * 2)[:2]
        if len(parallels) == 1 and origin is None:
            parameters["latitude_of_projection_origin"] = parallels[0]
    elif name == "polar_stereographic" and parallels and origin:
        parameters["standard_parallel"] = float(np.copysign(parallels[0], origin))
    return parameters


def _from_parameters(parameters: dict[str, Any]) -> CRS:
    crs = CRS.from_cf(parameters)
    factor = parameters.get("scale_factor_at_projection_origin", 1)
    if parameters["grid_mapping_name"] != "lambert_conformal_conic" or factor == 1:
        return crs
    # pyproj leaves out a cone's scale factor, which GDAL writes for the French and other grids.
    parallel = parameters["standard_parallel"][0]
    described = CRS.from_cf(parameters | {"standard_parallel": parallel}).to_json_dict()
    for parameter in described["conversion"]["parameters"]:
        if parameter["name"].startswith("Scale factor"):
            parameter["value"] = factor
    return CRS.from_json_dict(described)
