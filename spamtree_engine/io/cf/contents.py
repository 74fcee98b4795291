"""Which variables of a file are fields, and on which coordinates."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from spamtree_engine.data.grid import Grid
from spamtree_engine.data.places import Places
from spamtree_engine.errors import InputError
from spamtree_engine.io.cf.geometry import build_geometry, lies_on, stated_crs
from spamtree_engine.io.cf.variable import Variable
from spamtree_engine.io.georeference import is_lonlat
from spamtree_engine.io.selection import describe_axis, find_step, selection_key


@dataclass(frozen=True)
class Field:
    """A variable with its coordinates.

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
    """A file's variables and global attributes."""

    variables: list[Variable]
    attributes: Mapping[str, Any]

    def fields(self) -> tuple[dict[str, Field], list[str]]:
        """The fields by name, and the names of data that have no coordinates."""
        helpers = {
            word
            for variable in self.variables
            for key in ("coordinates", "bounds", "climatology", "grid_mapping")
            for word in variable.text(key).split()
        }
        fields, unplaced = [], []
        for variable in self.variables:
            if _is_data(variable) and variable.name not in helpers:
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

    def choose_steps(
        self, field: Field, select: Mapping[str, str]
    ) -> tuple[dict[str, int], dict[str, str], list[str]]:
        """The position along each extra axis, the selections that were used, and notes."""
        steps, used, notes = {}, {}, []
        for dim, size in field.variable.sizes.items():
            if dim in field.dims:
                continue
            if not size:
                raise InputError(f"its axis {dim!r} is empty. Download or save the file again.")
            coordinate = self._labelling(field.variable, dim)
            labels = coordinate.labels() if coordinate else [f"#{i}" for i in range(size)]
            aliases = [coordinate.name] + ["time"] * coordinate.is_time if coordinate else []
            key = selection_key(select, dim, *aliases)
            if key is None and size > 1:
                raise InputError(
                    f"{field.variable.name!r} has {size:,} steps along {dim!r}, and a layer needs "
                    f"one. {describe_axis(dim, labels)}"
                )
            steps[dim] = 0
            if key is not None:
                steps[dim], used[key] = find_step(key, labels, select[key]), select[key]
            notes.append(f"took {dim} = {labels[steps[dim]]}, {_step_of(steps[dim], size)}.")
        return steps, used, notes

    def geometry(
        self, field: Field, steps: Mapping[str, int], given_crs: str | None
    ) -> tuple[Grid | Places, list[str]]:
        """Where the field's values are. Its own degrees overrule a projection they contradict."""
        mapping = self._mapping(field.variable)
        geometry, notes = build_geometry(field.x, field.y, field.dims, steps, mapping, given_crs)
        degrees = self._pair(field.variable, "lon", "lat")
        if isinstance(geometry, Grid) and field.x.axis == "x" and degrees:
            places, _ = build_geometry(degrees.x, degrees.y, field.dims, steps, mapping, None)
            if isinstance(places, Places) and not lies_on(places, geometry):
                return places, ["its projection disagrees with its lon and lat, which were used."]
        return geometry, notes

    def _field(self, variable: Variable) -> Field | None:
        """Projected axes make a regular grid, but are no use without their projection."""
        projected, degrees = self._pair(variable, "x", "y"), self._pair(variable, "lon", "lat")
        if projected and degrees:
            crs = stated_crs(self._mapping(variable))
            return degrees if crs is None or is_lonlat(crs) else projected
        return projected or degrees

    def _pair(self, variable: Variable, east: str, north: str) -> Field | None:
        x, y = (
            next((other for other in self._related(variable) if other.axis == axis), None)
            for axis in (east, north)
        )
        if x is None or y is None:
            return None
        dims = list(dict.fromkeys([*y.sizes, *x.sizes]))
        if len(dims) > 1:  # coordinates may be repeated for every time
            dims = [dim for dim in dims if dim.lower() != "time"]
        return Field(variable, x, y, tuple(dims[-2:]))

    def _related(self, variable: Variable) -> list[Variable]:
        """The variables along this one's dimensions, its declared coordinates first."""
        declared = [word.rpartition("/")[2] for word in variable.text("coordinates").split()]
        related = [v for v in self.variables if v.sizes.items() <= variable.sizes.items()]
        return sorted(
            related,
            key=lambda v: (
                v.name not in declared and v.name not in variable.sizes,
                v.group != variable.group,
            ),
        )

    def _labelling(self, variable: Variable, dim: str) -> Variable | None:
        for other in self._related(variable):
            if list(other.sizes) == [dim] and (other.name == dim or other.is_time):
                return other
        texts = (v for v in self.variables if not v.is_numeric and list(v.sizes)[:1] == [dim])
        return next((v for v in texts if len(v.sizes) == 1 + (v.dtype.kind == "S")), None)

    def _mapping(self, variable: Variable) -> Mapping[str, Any]:
        """The attributes that describe the variable's coordinate system."""
        name = variable.text("grid_mapping").partition(":")[0]
        marks = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
        mappings = [v for v in self.variables if v.name == name] or [
            v for v in self.variables if not marks.isdisjoint(v.attributes)
        ]
        if len(mappings) > 1:
            mappings = [v for v in mappings if v.group == variable.group]
        return (
            mappings[0].attributes
            if len(mappings) == 1
            else {**self.attributes, **variable.attributes}
        )


def _is_data(variable: Variable) -> bool:
    return (
        variable.is_numeric
        and bool(variable.sizes)
        and variable.name not in variable.sizes
        and variable.axis is None
        and not variable.is_time
        and {"cf_role", "sample_dimension", "grid_mapping_name"}.isdisjoint(variable.attributes)
        and variable.name.lower() not in ("id", "station", "station_id")
    )


def _step_of(step: int, size: int) -> str:
    return f"position #{step} of {size:,} steps" if size > 1 else "the only step"
