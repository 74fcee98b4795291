"""A run stores its latest validation."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from spamtree_engine.errors import InputError
from spamtree_engine.runs.store.files import check_format, read_arrays, write_arrays
from spamtree_engine.validation.holdout import HoldOut
from spamtree_engine.validation.result import Validation

FORMAT = 2  # the first had no thresholds, and fewer columns

_TEXT = ("variable", "model", "time")


def keep(validation: Validation, path: Path) -> Validation:
    """Store a validation. Where the folder is read-only, a note says so instead."""
    try:
        write(validation, path)
    except OSError as error:
        note = f"This validation is not stored with the run ({error.strerror})."
        return replace(validation, notes=[*validation.notes, note])
    return validation


def write(validation: Validation, path: Path) -> None:
    points = validation.points
    arrays, labels = {str(name): points[name].to_numpy() for name in points}, {}
    for name in filter(arrays.__contains__, _TEXT):
        arrays[name], found = pd.factorize(points[name])
        labels[name] = list(found)
    plain = "refit", "description", "units", "notes", "thresholds"
    header = {name: getattr(validation, name) for name in plain}
    header |= {"format": FORMAT, "hold_out": validation.hold_out.to_dict(), "labels": labels}
    write_arrays(path, header, arrays)


def read(path: Path) -> Validation:
    header, arrays = read_arrays(path)
    try:
        check_format(header.pop("format"), FORMAT)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    texts = {name: pd.Index(found)[arrays[name]] for name, found in header.pop("labels").items()}
    hold_out = HoldOut.from_dict(header.pop("hold_out"))
    return Validation(hold_out=hold_out, points=pd.DataFrame(arrays | texts), **header)
