"""The two functions that an analysis in Python starts from."""

import os
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Iterable, Mapping
from dataclasses import replace
from io import IOBase
from pathlib import Path
from typing import Any, TypeAlias, TypeGuard

from spamtree_engine import parallel as cluster
from spamtree_engine.data.joins import distinct_roles
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.source import Source
from spamtree_engine.inference.settings import Inference
from spamtree_engine.io import objects
from spamtree_engine.io.reading import check_axes, object_layers, read_layers
from spamtree_engine.model.settings import Model
from spamtree_engine.runs.run import Run
from spamtree_engine.runs.store.project import Project
from spamtree_engine.tree.design import TreeDesign

Readable: TypeAlias = "str | os.PathLike[str] | Source | objects.Data"
Input: TypeAlias = "Readable | Layer"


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
    settings: any others of a `Source`, such as `layers` or `coordinates`.

    A `Source` is read by its own settings alone.
    """
    shared = Source(select=dict(select or {}), crs=crs, **settings)
    read = [(source, layer) for source in sources for layer in _read(source, shared)]
    check_axes(shared.select, [layer for _, layer in read])
    return [layer if _is_file(source) else replace(layer, source=None) for source, layer in read]


def fit(
    outcomes: "Input | Iterable[Input]",
    covariates: "Input | Iterable[Input]" = (),
    *,
    tree: TreeDesign | None = None,
    model: Model | None = None,
    inference: Inference | None = None,
    out: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
) -> Run:
    """Fit the outcomes jointly, in this process, and return the finished run.

    Outcomes and covariates are layers, or anything that `load` takes. A layer given as both is a
    covariate. With no `out`, the run lives in a temporary folder for as long as its handle does.

    scheduler: the address of a Dask cluster, on which the run then does its heavy work.
    """
    cluster.check(scheduler)
    given, explaining = distinct_roles(_layers(outcomes), _layers(covariates))
    project = Project(
        outcomes=[layer.source for layer in given if layer.source],
        covariates=[layer.source for layer in explaining if layer.source],
        tree=tree or TreeDesign(),
        model=model or Model(),
        inference=inference or Inference(),
    )
    folder = Path(out or Path(tempfile.gettempdir()) / f"spamtree-{uuid.uuid4().hex}")
    run = Run._create(project, given, explaining, folder)
    run.scheduler = scheduler
    if out is None:
        weakref.finalize(run, shutil.rmtree, folder, ignore_errors=True)
    run.execute()
    return run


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


def _layers(inputs: "Input | Iterable[Input]") -> list[Layer]:
    if isinstance(inputs, Layer):
        return [inputs]
    if _is_collection(inputs):
        return [layer for item in inputs for layer in _layers(item)]
    return load(inputs)


def _is_collection(value: object) -> TypeGuard[Iterable[Input]]:
    """Of inputs, as opposed to one that holds letters, numbers or columns."""
    holds_data = hasattr(value, "__array__") or isinstance(value, str | bytes | Mapping | IOBase)
    return isinstance(value, Iterable) and not holds_data
