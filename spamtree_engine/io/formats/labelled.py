"""An xarray object is read as the contents of a CF file."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spamtree_engine.errors import InputError
from spamtree_engine.io import cf
from spamtree_engine.io.attributes import numeric_attribute
from spamtree_engine.io.packing import scaling

_LIMITS = ("valid_range", "valid_min", "valid_max")


class LabelledReader:
    """This reader does for an array or a data set what a module of `formats` does for a file.

    name: for an array that has none.
    """

    def __init__(self, data: xr.DataArray | xr.Dataset, name: str | None = None) -> None:
        self._data, self._name = data, name

    @contextmanager
    def open_contents(self, path: Path) -> Iterator[cf.Contents]:
        """Yield the variables. Only the wanted steps and window of a lazy array get computed."""
        dataset = self._dataset()
        yield cf.Contents([_variable(dataset, name) for name in dataset.variables], dataset.attrs)

    def _dataset(self) -> xr.Dataset:
        data = self._data
        if isinstance(data, xr.Dataset):
            return data
        name = data.name or self._name or Path(data.encoding.get("source", "")).stem
        if not name or name in data.coords:
            raise InputError('it has no name of its own. Give it one, as in array.rename("rain").')
        return data.to_dataset(name=name)


def _variable(dataset: xr.Dataset, name: Hashable) -> cf.Variable:
    """Return a variable with the attributes that xarray took out in decoding put back."""
    variable = dataset.variables[name]
    if not isinstance(variable.dtype, np.dtype):  # one of pandas's own
        variable = xr.Variable(variable.dims, np.asarray(variable), variable.attrs)
    if variable.dtype.kind == "O":  # perhaps dates of another calendar
        variable = xr.coders.CFDatetimeCoder().encode(variable)
    elif variable.dtype.kind == "b":
        variable = variable.astype(np.int8)
    attributes = {key: value for key, value in variable.attrs.items() if key not in _LIMITS}
    attributes |= _valid_limits(variable)
    attributes |= {k: v for k, v in variable.encoding.items() if k in ("grid_mapping", "bounds")}
    if name in dataset.data_vars:
        attributes["coordinates"] = " ".join(map(str, dataset[name].coords))
    sizes = {str(dim): size for dim, size in variable.sizes.items()}
    return cf.Variable(str(name), "", sizes, variable.dtype, attributes, variable)


def _valid_limits(variable: xr.Variable) -> dict[str, Any]:
    """Return the valid range in unpacked units, which xarray leaves in the stored integers."""
    scale, offset = scaling(variable.encoding)
    # An operation on an array forgets its encoding, and with it what those integers meant.
    is_known = np.dtype(variable.encoding.get("dtype", variable.dtype)).kind in "iu"
    found = {}
    for key in _LIMITS:
        limit = numeric_attribute(variable.attrs, key)
        if limit.dtype.kind == "f" or variable.dtype.kind != "f":
            found[key] = limit
        elif is_known and scale > 0:
            margin = {"valid_min": -0.5, "valid_max": 0.5}.get(key, np.array([-0.5, 0.5]))
            found[key] = (limit + margin) * scale + offset
    return {key: limit for key, limit in found.items() if limit.size}
