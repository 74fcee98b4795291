"""Writing files so that a reader never sees half of one, and telling formats apart."""

import json
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO
from zipfile import BadZipFile

import numpy as np

from spamtree_engine.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete."""
    partial = path.with_name(f".{path.name}.{os.getpid()}-{threading.get_ident()}")
    try:
        with partial.open("wb") as file:
            yield file
        for attempts_left in range(20, -1, -1):
            try:
                partial.replace(path)
                break
            except PermissionError:  # on Windows, while someone reads the old file
                if not attempts_left:
                    raise
                time.sleep(0.05)
    finally:
        partial.unlink(missing_ok=True)


def write_json(path: Path, values: dict[str, Any]) -> None:
    with replacing(path) as file:
        file.write(json.dumps(values, indent=1, allow_nan=False).encode())


def write_arrays(path: Path, header: Any, arrays: dict[str, np.ndarray]) -> None:
    """An .npz file of plain arrays, with a JSON header as one more."""
    with replacing(path) as file:
        np.savez(file, header=np.array(json.dumps(header)), **arrays)  # type: ignore[arg-type]


def read_arrays(path: Path) -> tuple[Any, dict[str, np.ndarray]]:
    """The inverse of `write_arrays`."""
    try:
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
        return json.loads(str(arrays.pop("header"))), arrays
    except (OSError, ValueError, KeyError, EOFError, BadZipFile) as error:
        raise InputError(
            f"{path} is missing or damaged ({error}). Copy the run folder again, or fit again."
        ) from error


def check_format(found: object, newest: int) -> None:
    if not isinstance(found, int) or found < 1:
        raise InputError(f"its format is {found!r}, which is not a version. Write format = 1.")
    if found > newest:
        raise InputError(
            f"it has format {found}, and this version of SpamTree Studio reads up to {newest}."
            " Upgrade SpamTree Studio to open it."
        )


def check_vacant(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(
            f"{folder} already holds something, and is never overwritten. Choose a new folder."
        )


def make_vacant(folder: Path) -> None:
    """Make sure of an empty folder."""
    try:
        check_vacant(folder)
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Choose another folder.") from error
