"""This module reads Zarr 2 and 3 in a folder, as xarray and GDAL write them."""

import base64
import json
import math
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from spamtree_engine.errors import InputError
from spamtree_engine.io import cf
from spamtree_engine.io.cf import eos
from spamtree_engine.io.safety import limits

# Other codecs can be had, and one of them, pickle, runs what the store holds.
_CODECS = {
    *("bytes", "transpose", "sharding_indexed", "vlen-utf8", "vlen-bytes", "blosc", "zstd", "gzip"),
    *("zlib", "lz4", "bz2", "lzma", "shuffle", "delta", "fixedscaleoffset", "quantize", "bitround"),
    *("astype", "packbits", "crc32", "crc32c", "adler32", "fletcher32"),
}
_DAMAGE = (OSError, ValueError, KeyError, TypeError, RuntimeError, AttributeError, struct.error)


@contextmanager
def open_contents(path: Path) -> Iterator[cf.Contents]:
    """Yield every array of every group."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of stray files, and of types not yet in the standard
            for mark in (".zarray", "zarr.json"):
                for file in path.rglob(mark):
                    _check_codecs(json.loads(file.read_bytes()))
            root = zarr.open(LocalStore(path, read_only=True), mode="r", use_consolidated=False)
            if not isinstance(root, zarr.Group):
                raise InputError("it is one array of a store. Name the folder that holds it.")
            arrays = sorted(
                (name, item)
                for name, item in root.members(max_depth=None)
                if isinstance(item, zarr.Array)
            )
        yield cf.Contents([_variable(name, array) for name, array in arrays], dict(root.attrs))
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError("the Zarr store is damaged. Download or save it again.") from error


def _check_codecs(metadata: dict[str, Any]) -> None:
    for key in ("codecs", "index_codecs", "filters", "compressor"):
        codecs = metadata.get(key) or []
        for codec in codecs if isinstance(codecs, list) else [codecs]:
            inner = codec.get("configuration") or {}
            names = {
                about[key] for about in (codec, inner) for key in ("id", "name") if key in about
            }
            for name in {name.removeprefix("numcodecs.") for name in names} - _CODECS:
                raise InputError(
                    f"it uses the codec {name!r}, which is not read. Save it with zstd."
                )
            _check_codecs(inner)


def _variable(path: str, array: zarr.Array) -> cf.Variable:
    limits.check(math.prod(array.chunks), limits.CELLS, "cells a chunk")
    group, _, name = path.rpartition("/")
    attributes: dict[str, Any] = dict(array.attrs)
    dims = getattr(array.metadata, "dimension_names", None) or attributes.get("_ARRAY_DIMENSIONS")
    dtype, fill = np.dtype(array.dtype), array.metadata.fill_value
    if dtype.kind == "f" and isinstance(text := attributes.get("_FillValue"), str):
        attributes["_FillValue"] = _decoded(text)
    # Zero is what writers declare when nobody chose, so it may well be a value.
    if dtype.kind in "iuf" and fill:
        attributes.setdefault("_FillValue", fill)
    if isinstance(system := attributes.get("_CRS"), dict) and "wkt" in system:
        attributes["crs_wkt"] = system["wkt"]
    return cf.Variable(name, group, eos.sized(array.shape, dims or ()), dtype, attributes, array)


def _decoded(text: str) -> float:
    """Return a floating fill value, whose bytes xarray writes in Base64."""
    return struct.unpack("<d", base64.b64decode(text))[0] if text.endswith("=") else float(text)
