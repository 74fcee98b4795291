"""This module finds which variables of a file are fields, and on which coordinates."""

import math
import posixpath
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any

from spamtree_engine.data.grid import Grid
from spamtree_engine.data.places import Places
from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io.cf.axes import ExtraAxis
from spamtree_engine.io.cf.geometry import build_geometry, lies_on
from spamtree_engine.io.cf.mapping import stated_crs
from spamtree_engine.io.cf.variable import Variable
from spamtree_engine.io.georeference import is_lonlat, parse_crs, pass_for_degrees
from spamtree_engine.io.problems import UnsettledError
from spamtree_engine.io.safety import limits
from spamtree_engine.io.selection import describe_axis, selection_key, used
from spamtree_engine.io.wording import listed

_STATION = "one station"  # the name of a dimension that no file has


@dataclass(frozen=True)
class Field:
    """A field is a variable with its coordinates.

    dims: (rows, columns) of a raster, or the one dimension of stations.
    """

    variable: Variable
    x: Variable
    y: Variable
    dims: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.variable.sizes[dim] for dim in self.dims)


@dataclass(frozen=True)
class Contents:
    """The contents of a file are its variables and global attributes."""

    variables: list[Variable]
    attributes: Mapping[str, Any]

    def __post_init__(self) -> None:
        limits.check(len(self.variables), limits.LAYERS, "variables")

    def told(self, coordinates: Sequence[str] | None, crs: str | None = None) -> "Contents":
        """Return the contents with these two variables as the only coordinates."""
        if self._one_station:
            return self._one_station.told(coordinates, crs)
        if not coordinates:
            return self
        known = {v.name: v for v in self.variables if v.is_numeric and v.sizes}
        if len(set(coordinates)) != 2 or not known.keys() >= set(coordinates):
            raise UnsettledError(
                f"the coordinates cannot be {listed(coordinates)}. Give two of {listed(known)}.",
                "coordinates",
            )
        east = known[coordinates[0]]
        in_degrees = east.axis in ("lon", "lat") or (not east.axis and is_lonlat(parse_crs(crs)))
        if not (east.axis or crs or stated_crs(self.mapping(east))):
            x, y = (known[name].read(list(known[name].sizes), {}) for name in coordinates)
            in_degrees = pass_for_degrees(coordinates, x, y)
        axes = ("longitude", "latitude")
        if not in_degrees:
            axes = ("projection_x_coordinate", "projection_y_coordinate")
        marks = dict(zip(coordinates, axes, strict=True))
        variables = [
            replace(v, attributes={**v.attributes, "standard_name": marks[v.name]})
            if v.name in marks
            else v
            for v in self.variables
            if v.name in marks or v.axis is None
        ]
        return Contents(variables, self.attributes)

    def fields(self) -> tuple[dict[str, Field], list[str]]:
        """Return the fields by name, and the names of data that have no coordinates."""
        helpers = {
            word.rpartition("/")[2]
            for variable in self.variables
            for key in ("coordinates", "bounds", "climatology", "grid_mapping")
            for word in variable.text(key).split()
        }
        fields, unplaced = [], []
        for variable in self.variables:
            if is_data(variable) and variable.name not in helpers:
                if field := self._field(variable):
                    fields.append(field)
                else:
                    unplaced.append(variable.name)
        uses = Counter(field.variable.name for field in fields)
        named = {}
        for field in fields:
            name, group = field.variable.name, field.variable.group
            named[f"{group}/{name}" if group and uses[name] > 1 else name] = field
        return named, unplaced

    def axes(self, source: Source) -> dict[str, Sequence[str]]:
        """Return the labels of the extra axes of the source's fields, where there is a choice."""
        fields, _ = self.told(source.coordinates, source.crs).fields()
        named = [fields[name] for name in source.layers if name in fields]
        found: dict[str, Sequence[str]] = {}
        for field in named or fields.values():
            for dim, size in field.variable.sizes.items():
                if dim not in field.dims and size > 1:
                    axis = self._axis(field.variable, dim)
                    found.setdefault(selection_key(source.select, *axis.names) or dim, axis.labels)
        return found

    def kept_axis(self, field: Field, over: str | None) -> tuple[str, ExtraAxis] | None:
        """Return the extra dimension that the setting `over` names, and its axis."""
        for dim in (dim for dim in field.variable.sizes if over and dim not in field.dims):
            if selection_key({str(over): ""}, *(axis := self._axis(field.variable, dim)).names):
                return dim, axis
        return None

    def choose_steps(
        self, field: Field, select: Mapping[str, str], kept: str | None = None
    ) -> tuple[dict[str, list[int]], dict[str, str], list[str]]:
        """Return the positions along each extra axis, the selections that were used, and notes.

        kept: the dimension whose steps are not combined, and need no selection.
        """
        steps, notes = {}, []
        taken: dict[str, str] = {}
        for dim, size in field.variable.sizes.items():
            if dim in field.dims:
                continue
            if not size:
                raise InputError(f"its axis {dim!r} is empty. Download or save the file again.")
            axis = self._axis(field.variable, dim)
            key = selection_key(select, *axis.names)
            if key is None and dim == kept:
                steps[dim] = list(range(size))
                continue
            if key is None and size > 1:
                raise UnsettledError(
                    f"{field.variable.name!r} has {size:,} steps along {dim!r}, and a layer needs "
                    f"one. {describe_axis(dim, axis.labels)}",
                    *("select", dim, axis.labels),
                )
            taken |= used(select, key) if key else {}
            steps[dim], found = axis.choose(key, taken.get(key or "", ""))
            notes += found * (dim != kept)
        return steps, taken, notes

    def geometry(
        self, field: Field, steps: Mapping[str, int], given_crs: str | None
    ) -> tuple[Grid | Places, list[str]]:
        """Return where the field's values are.

        Its degrees overrule a projection they contradict.
        """
        mapping = self.mapping(field.variable)
        geometry, notes = build_geometry(field.x, field.y, field.dims, steps, mapping, given_crs)
        degrees = self._pair(field.variable, "lon", "lat")
        if isinstance(geometry, Grid) and field.x.axis == "x" and degrees:
            step = 1 + min(geometry.shape) // 200
            some: dict[str, int | slice] = dict.fromkeys(field.dims, slice(None, None, step))
            some |= steps
            places, _ = build_geometry(degrees.x, degrees.y, field.dims, some, mapping, None)
            if isinstance(places, Places) and not lies_on(places, geometry, step):
                places, _ = build_geometry(degrees.x, degrees.y, field.dims, steps, mapping, None)
                return places, ["its projection disagrees with its lon and lat, which were used."]
        return geometry, notes

    @cached_property
    def step_dims(self) -> set[str]:
        """Return the dimensions along which there are times or depths."""
        return {dim for v in self.variables if v.is_time or v.is_vertical for dim in v.sizes}

    @cached_property
    def _one_station(self) -> "Contents | None":
        """Return a lone station's series or profiles (CF H.2.3) with a dimension of stations."""
        single = (v for v in self.variables if math.prod(v.sizes.values()) == 1)
        place = [v for v in single if replace(v, sizes={_STATION: 1}).axis in ("lon", "lat")]
        if len(place) != 2 or _STATION in place[0].sizes or self.fields()[0]:
            return None
        variables = []
        for v in self.variables:
            is_own = is_data(v) and all(
                dim in self.step_dims or n == 1 for dim, n in v.sizes.items()
            )
            sizes = {_STATION: 1} | ({} if v in place else v.sizes)
            variables.append(v.reshaped(sizes) if is_own or v in place else v)
        return Contents(variables, self.attributes)

    @cached_property
    def _coordinates(self) -> list[Variable]:
        return [variable for variable in self.variables if variable.axis]

    @cached_property
    def _axes(self) -> dict[Variable, ExtraAxis]:
        return {}

    def _axis(self, variable: Variable, dim: str) -> ExtraAxis:
        limits.check(variable.sizes[dim], limits.AXIS, f"steps along {dim!r}")
        coordinate = self._labelling(variable, dim)
        if coordinate is None:
            return ExtraAxis([dim], [f"#{i}" for i in range(variable.sizes[dim])])
        if coordinate not in self._axes:
            bounds = self._named(coordinate.text("bounds") or f"{dim}_bnds", coordinate)
            self._axes[coordinate] = ExtraAxis.of(dim, coordinate, bounds)
        return self._axes[coordinate]

    def _named(self, reference: str, by: Variable) -> Variable | None:
        """Return the variable that an attribute of another refers to."""
        found = (v for v in self.variables if v.name == reference.rpartition("/")[2])
        return min(found, key=lambda v: _distance(by, v, [reference]), default=None)

    def _field(self, variable: Variable) -> Field | None:
        """Return a variable with its projected axes if their projection is known, else with
        degrees.
        """
        projected, degrees = self._pair(variable, "x", "y"), self._pair(variable, "lon", "lat")
        if projected and degrees:
            crs = stated_crs(self.mapping(variable))
            return degrees if crs is None or is_lonlat(crs) else projected
        return projected or degrees

    def _pair(self, variable: Variable, east: str, north: str) -> Field | None:
        related = _related(variable, self._coordinates)
        x, y = (next((v for v in related if v.axis == axis), None) for axis in (east, north))
        if x is None or y is None:
            return None
        dims = list(dict.fromkeys([*y.sizes, *x.sizes]))
        if len(dims) > 1:  # coordinates may be repeated for every time
            dims = [dim for dim in dims if dim.lower() != "time"]
        return Field(variable, x, y, tuple(dims[-2:]))

    def _labelling(self, variable: Variable, dim: str) -> Variable | None:
        for other in _related(variable, self.variables):
            if list(other.sizes) == [dim] and (other.name == dim or other.is_time):
                return other
        texts = (v for v in self.variables if v.dtype.kind in "SUOT" and list(v.sizes)[:1] == [dim])
        return next((v for v in texts if len(v.sizes) == 1 + (v.dtype == "S1")), None)

    def mapping(self, variable: Variable) -> Mapping[str, Any]:
        """Return the attributes that describe the variable's coordinate system."""
        if named := self._named(variable.text("grid_mapping").partition(":")[0], variable):
            return named.attributes
        marks = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
        mappings = [v for v in self.variables if not marks.isdisjoint(v.attributes)]
        least = min((_distance(variable, v) for v in mappings), default=None)
        nearest = [v for v in mappings if _distance(variable, v) == least]
        if len(nearest) == 1:
            return nearest[0].attributes
        return {**self.attributes, **variable.attributes}


def _related(variable: Variable, others: Sequence[Variable]) -> list[Variable]:
    """Return those along the variable's dimensions: its declared coordinates, then the nearest."""
    references = variable.text("coordinates").split()
    declared = {reference.rpartition("/")[2] for reference in references} | {*variable.sizes}
    return sorted(
        (v for v in others if v.sizes.items() <= variable.sizes.items()),
        key=lambda v: (v.name not in declared, _distance(variable, v, references)),
    )


def _distance(
    variable: Variable, other: Variable, references: Sequence[str] = ()
) -> tuple[bool, bool, int]:
    """Rank as CF 2.7 searches: by a stated path, then up the groups, and last in other branches."""
    own, theirs = (PurePosixPath("/", v.group) for v in (variable, other))
    paths = {posixpath.normpath(own / reference) for reference in references if "/" in reference}
    shared = posixpath.commonpath([own, theirs])
    return str(theirs / other.name) not in paths, not own.is_relative_to(theirs), -len(shared)


def is_data(variable: Variable) -> bool:
    return (
        variable.is_numeric
        and bool(variable.sizes)
        and variable.name not in variable.sizes
        and variable.axis is None
        and not variable.is_time
        and {"cf_role", "sample_dimension", "instance_dimension", "grid_mapping_name"}.isdisjoint(
            variable.attributes
        )
        and variable.name.lower() not in ("id", "station", "station_id")
    )
