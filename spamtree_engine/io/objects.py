"""pandas and xarray objects are opened as if they were files."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io.opening import Opened, absolute, naming

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Tabular: TypeAlias = "pd.DataFrame | pd.Series"  # GeoPandas's classes are among these
Labelled: TypeAlias = "xr.DataArray | xr.Dataset"
Data: TypeAlias = "Tabular | Labelled"


def is_tabular(value: object) -> TypeGuard[Tabular]:
    import pandas as pd

    return isinstance(value, pd.DataFrame | pd.Series)


def is_labelled(value: object) -> TypeGuard[Labelled]:
    import xarray as xr

    return isinstance(value, xr.DataArray | xr.Dataset)


def is_data(value: object) -> TypeGuard[Data]:
    return is_tabular(value) or is_labelled(value)


def label(value: object) -> str:
    """Return the word that stands for an object's file name in notes and errors."""
    return type(value).__name__


def unusable(value: object, role: str, kinds: str) -> InputError:
    return InputError(f"An object of type {label(value)} cannot be {role}. Give {kinds}.")


@contextmanager
def opened_object(data: Data, settings: Source) -> Iterator[Opened]:
    """Open an object. Errors that are raised meanwhile get the name of its type."""
    source = absolute(settings.replace(path=label(data)))
    with naming(label(data)):
        if is_labelled(data):
            from spamtree_engine.io.formats.labelled import LabelledReader

            yield Opened(source, LabelledReader(data, settings.rename))
        else:
            from spamtree_engine.io.formats.frames import FrameReader

            yield Opened(source, FrameReader(data))
