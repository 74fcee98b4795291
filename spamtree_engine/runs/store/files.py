"""These functions read and write the kinds of file in a run folder."""

import json
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from spamtree_engine.atomic import is_scratch, patiently, replacing
from spamtree_engine.errors import InputError


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_bytes(text.encode())


def write_json(path: Path, values: dict[str, Any]) -> None:
    write_text(path, json.dumps(values, indent=1, allow_nan=False))


def write_arrays(path: Path, header: Any, arrays: dict[str, np.ndarray]) -> None:
    """Write an .npz file of plain arrays, with a JSON header as one more."""
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, header=np.array(json.dumps(header)), **arrays)  # type: ignore[arg-type]


def read_arrays(path: Path) -> tuple[Any, dict[str, np.ndarray]]:
    """Return the header and the arrays that `write_arrays` stored."""
    try:
        with patiently(lambda: np.load(path, allow_pickle=False)) as stored:
            arrays = dict(stored)
        return json.loads(str(arrays.pop("header"))), arrays
    except (OSError, ValueError, KeyError, EOFError, BadZipFile) as error:
        raise damaged(path, error) from error


def damaged(path: Path, error: Exception) -> InputError:
    """Return the error for a file of a run that cannot be read."""
    return InputError(
        f"{path} is missing or damaged ({error}). Copy the run folder again, or fit again."
    )


def check_format(found: object, newest: int) -> None:
    if not isinstance(found, int) or found < 1:
        raise InputError(
            f"its format is {found!r}, which is not a version. Write format = {newest}, without"
            " quotation marks."
        )
    if found > newest:
        raise InputError(
            f"it has format {found}, and this version of SpamTree Studio reads up to {newest}."
            " Upgrade SpamTree Studio to open it."
        )


def check_vacant(folder: Path) -> None:
    if folder.exists() and not (folder.is_dir() and all(map(is_scratch, folder.iterdir()))):
        raise InputError(
            f"{folder} already holds something, and is never overwritten. Choose a new folder"
            + ", or use 'spamtree resume' if that run is unfinished"
            * (folder / "run.json").exists()
            + "."
        )


def make_vacant(folder: Path) -> None:
    """Make sure of an empty folder."""
    try:
        check_vacant(folder)
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Choose another folder.") from error
