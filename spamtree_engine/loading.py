"""These functions make layers from paths, sources, data frames and arrays."""

import inspect
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from io import IOBase
from typing import Any, TypeAlias, TypeGuard

from spamtree_engine.data.joins import distinct_roles
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.notes import split_notes
from spamtree_engine.data.source import Source
from spamtree_engine.io import objects
from spamtree_engine.io.reading import check_axes, object_layers, read_layers

Readable: TypeAlias = "str | os.PathLike[str] | Source | objects.Data"
Input: TypeAlias = "Readable | Layer"
Inputs: TypeAlias = "Input | Iterable[Input]"


def load(
    *sources: Readable,
    select: Mapping[str, str] | None = None,
    crs: str | None = None,
    **settings: Any,
) -> list[Layer]:
    """Read the layers of files, and of pandas, GeoPandas and xarray objects.

    A file is `"PATH"` for every layer, or `"PATH::NAME,NAME"` for some. Any setting of a `Source`
    may follow, as in `"PATH::crop=5,45,11,48"`, and outranks the arguments.

    select: for each extra axis, a label, a position such as "#0", or "FIRST..LAST" for a mean.
    crs: the coordinate system of those that state none.
    settings: any others of a `Source`, such as `layers`, `coordinates` or `over`.

    A `Source` is read by its own settings alone.
    """
    shared = Source(select=dict(select or {}), crs=crs, **settings)
    read = [(source, layer) for source in sources for layer in _read(source, shared)]
    check_axes(shared.select, [layer for _, layer in read], shared.over)
    return [layer if _is_file(source) else replace(layer, source=None) for source, layer in read]


def roles(
    outcomes: Inputs, covariates: Inputs, over: str | None = None, step: str | None = None
) -> tuple[list[Layer], list[Layer]]:
    """Return the outcome and the covariate layers of whatever a user gives for each."""
    shared = Source(over=over, step=step)
    mapped = _layers(outcomes, shared)
    check_axes((), mapped, over)
    return distinct_roles(mapped, _layers(covariates, shared))


def warn(notes: Iterable[str], category: type[Warning] = UserWarning) -> None:
    """Issue the warnings among some notes, as coming from the line that called the engine."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    for text in split_notes(notes)[0]:
        warnings.warn(text, category, stacklevel=level)


def _is_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike | Source)


def _read(source: Readable, shared: Source) -> list[Layer]:
    if isinstance(source, Source):
        return read_layers(source)
    if isinstance(source, str | os.PathLike):
        own = Source.parse(source, select=shared.select).to_dict()
        return read_layers(shared.replace(**{k: v for k, v in own.items() if v or v == 0}))
    if objects.is_data(source):
        return object_layers(source, shared)
    raise objects.unusable(source, "read", "a path, or a pandas, GeoPandas or xarray object")


def _layers(inputs: Inputs, shared: Source) -> list[Layer]:
    if isinstance(inputs, Layer):
        return [inputs]
    if _is_collection(inputs):
        return [layer for item in inputs for layer in _layers(item, shared)]
    if isinstance(inputs, Source):
        inputs = inputs.replace(over=inputs.over or shared.over, step=inputs.step or shared.step)
    return [x if _is_file(inputs) else replace(x, source=None) for x in _read(inputs, shared)]


def _is_collection(value: object) -> TypeGuard[Iterable[Input]]:
    """Tell a collection of inputs from one input that holds letters, numbers or columns."""
    holds_data = hasattr(value, "__array__") or isinstance(value, str | bytes | Mapping | IOBase)
    return isinstance(value, Iterable) and not holds_data
