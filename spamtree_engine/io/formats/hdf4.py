"""This module reads HDF4, as MODIS grids and swaths come."""

import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from pyhdf.error import HDF4Error
from pyhdf.SD import SD

from spamtree_engine.errors import InputError
from spamtree_engine.io import cf
from spamtree_engine.io.calibration import product_of
from spamtree_engine.io.cf import eos
from spamtree_engine.io.safety import confinement
from spamtree_engine.io.safety.isolation import watched

_TYPES = {5: "f4", 6: "f8", 20: "i1", 21: "u1", 3: "u1", 22: "i2", 23: "u2", 24: "i4", 25: "u4"}


@contextmanager
def open_contents(path: Path) -> Iterator[cf.Contents]:
    """Yield every scientific data set."""
    try:
        if confinement.is_confined() and _has_external_data(path):
            raise confinement.keeps_data_elsewhere()
        with ExitStack() as stack:
            with watched():
                file = SD(str(path))
                stack.callback(file.end)
                fields = [file.select(i) for i in range(file.info()[0])]
                for field in fields:
                    stack.callback(field.endaccess)
                contents = _contents(file.attributes(), fields, path.name)
            yield contents
    except InputError:
        raise
    except (HDF4Error, struct.error, ValueError) as error:
        raise InputError("the HDF4 file is damaged. Download it again.") from error


class _Stored:
    """This wrapper indexes a data set as the library wants: by integers and whole slices."""

    def __init__(self, field: Any, shape: list[int]) -> None:
        self._field, self._shape = field, shape

    def __getitem__(self, index: slice | tuple[int | slice, ...]) -> np.ndarray:
        index = index if isinstance(index, tuple) else (index,) * len(self._shape)
        spans = [
            range(size)[at] if isinstance(at, slice) else range(at, at + 1)
            for at, size in zip(index, self._shape, strict=True)
        ]
        start, count, stride = zip(*((r.start, len(r), r.step) for r in spans), strict=True)
        kept = [len(span) for span, at in zip(spans, index, strict=True) if isinstance(at, slice)]
        return self._field.get(list(start), list(count), list(stride)).reshape(kept)


def _contents(attributes: dict[str, Any], fields: list[Any], file: str) -> cf.Contents:
    product, variables = product_of(attributes, file), []
    for field in fields:
        name, rank, shape, kind, _ = field.info()
        shape = np.atleast_1d(shape).tolist()
        dims = [field.dim(i).info()[0].partition(":")[0] for i in range(rank)]
        sizes = eos.sized(shape, [None if dim.startswith("fakeDim") else dim for dim in dims])
        dtype, stored = np.dtype(_TYPES.get(kind, "V1")), _Stored(field, shape)
        variable = cf.Variable(name, "", sizes, dtype, field.attributes(), stored)
        variables.append(eos.calibrated(variable, product, is_hdf4=True))
    parts = sorted(item for item in attributes.items() if "StructMetadata" in item[0])
    metadata = "".join(str(text).rstrip("\0") for _, text in parts)
    return cf.Contents(eos.described(variables, metadata), {})


def _has_external_data(path: Path) -> bool:
    """Walk the file's directory, in search of a special element of the external kind."""
    with path.open("rb") as file:
        block, seen = 4, set()
        while block and block not in seen:
            seen.add(block)
            file.seek(block)
            count, block = struct.unpack(">HI", file.read(6))
            for tag, _, offset, _ in struct.iter_unpack(">HHII", file.read(12 * count)):
                if tag & 0xC000 == 0x4000:
                    file.seek(offset)
                    if file.read(2) == b"\0\2":
                        return True
    return False
