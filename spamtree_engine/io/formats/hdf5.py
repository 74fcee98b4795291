"""This module reads HDF5 that is not NetCDF: HDF-EOS5, and plain arrays with coordinates."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from spamtree_engine.errors import InputError
from spamtree_engine.io import cf
from spamtree_engine.io.cf import eos
from spamtree_engine.io.safety import confinement, limits
from spamtree_engine.io.safety.isolation import watched

_METADATA = "HDFEOS INFORMATION/StructMetadata."


def is_netcdf(path: Path) -> bool:
    """Return whether the NetCDF library should read it, and check what that would follow."""
    if not h5py.is_hdf5(path):
        return True  # and that reader says what is wrong
    with watched(), _opened(path, follow=False) as (file, datasets):
        is_eos = any(name.startswith(_METADATA) for name in datasets)
        scaled = any(dataset.is_scale for dataset in datasets.values())
        return not is_eos and (scaled or "_NCProperties" in file.attrs)


@contextmanager
def open_contents(path: Path) -> Iterator[cf.Contents]:
    """Yield every data set of every group."""
    with ExitStack() as stack:
        with watched():
            file, datasets = stack.enter_context(_opened(path, follow=True))
            parts = [datasets.pop(name) for name in sorted(datasets) if name.startswith(_METADATA)]
            limits.check(sum(part.nbytes for part in parts), 10_000_000, "bytes of metadata")
            metadata = "".join(str(_plain(part[()])).rstrip("\0") for part in parts)
            variables = [_variable(name, dataset) for name, dataset in datasets.items()]
            attributes = _attributes(file)
        if metadata:
            variables = eos.described([eos.calibrated(v) for v in variables], metadata)
        yield cf.Contents(_with_square_grid(variables), attributes)


@contextmanager
def _opened(path: Path, *, follow: bool) -> Iterator[tuple[h5py.File, dict[str, h5py.Dataset]]]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file, _datasets(file, follow)
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError) as error:
        raise InputError("the file is damaged or cut short. Download or save it again.") from error


def _datasets(file: h5py.File, follow: bool) -> dict[str, h5py.Dataset]:
    """Return the data sets by path; with `follow` also linked ones, unless that is confined."""
    links: dict[bytes, int] = {}
    file.id.links.visit(lambda name, about: links.update({name: about.type}), info=True)
    limits.check(len(links), 4 * limits.LAYERS, "variables and groups")
    if confinement.is_confined() and not {*links.values()} <= {
        h5py.h5l.TYPE_HARD,
        h5py.h5l.TYPE_SOFT,
    }:
        raise confinement.keeps_data_elsewhere()
    datasets = {}
    for name, kind in links.items():
        wanted = kind == h5py.h5l.TYPE_HARD or (follow and kind == h5py.h5l.TYPE_EXTERNAL)
        item = file.get(name) if wanted else None
        if isinstance(item, h5py.Dataset):
            if confinement.is_confined() and (item.is_virtual or item.external):
                raise confinement.keeps_data_elsewhere()
            limits.check(math.prod(item.chunks or ()), limits.CELLS, "cells a chunk")
            datasets[name.decode(errors="replace")] = item
    return datasets


def _variable(path: str, dataset: h5py.Dataset) -> cf.Variable:
    group, _, name = path.rpartition("/")
    attributes = _attributes(dataset)
    dims = [dim.strip() for dim in str(attributes.get("DimensionNames", "")).split(",")]
    sizes = eos.sized(dataset.shape or (), dims)
    return cf.Variable(name, group, sizes, dataset.dtype, attributes, dataset)


def _with_square_grid(variables: list[cf.Variable]) -> list[cf.Variable]:
    """Give a square grid's axes an order, since sizes cannot tell them apart: rows run east."""
    square = [v for v in variables if any(f"{dim}b" in v.sizes for dim in v.sizes)]
    seconds = {dim for v in square for dim in v.sizes}
    found = []
    for v in variables:
        if v.axis in ("lon", "x") and len(v.sizes) == 1 and f"{next(iter(v.sizes))}b" in seconds:
            v = replace(v, sizes={f"{dim}b": size for dim, size in v.sizes.items()})
        elif v in square:
            note = (
                f"the axes of {v.name!r} are unnamed and of one length; north was taken as first."
            )
            v = replace(v, notes=[*v.notes, note])
        found.append(v)
    return found


def _attributes(item: h5py.HLObject) -> dict[str, Any]:
    names = (name for name in item.attrs if name not in ("DIMENSION_LIST", "REFERENCE_LIST"))
    return {name: _plain(item.attrs[name]) for name in names}


def _plain(value: Any) -> Any:
    """Return text as text, though HDF5 keeps it as bytes and often in an array of one."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "SO" and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value
