"""Where layers come from."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Self

import param

from spamtree_engine.settings import Settings


class Source(Settings):
    """A file, and what is needed to read layers from it."""

    path = param.String(doc="The file.")
    layers = param.List(item_type=str, doc="The layers to take; all of them if empty.")
    select = param.Dict(
        default={}, doc="For each extra axis, such as time, a label or a position written '#0'."
    )
    crs = param.String(
        default=None, allow_None=True, doc="The coordinate system, if the file states none."
    )

    @classmethod
    def parse(
        cls,
        text: str | os.PathLike[str],
        *,
        select: Mapping[str, str] | None = None,
        crs: str | None = None,
    ) -> Self:
        """Read `PATH` or `PATH::NAME[,NAME…]`."""
        path, names = os.fspath(text), ""
        if "::" in path and not Path(path).exists():
            path, names = path.rsplit("::", 1)
        layers = [name.strip() for name in names.split(",") if name.strip()]
        return cls(path=path, layers=layers, select=dict(select or {}), crs=crs)
