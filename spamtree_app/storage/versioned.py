"""The dashboard's own small files: JSON with a format version."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from spamtree_engine import InputError
from spamtree_engine.frontend import check_format, write_json

FORMAT = 2


def save(path: Path, values: dict[str, Any]) -> None:
    write_json(path, {"format": FORMAT, **values})


def load(path: Path) -> dict[str, Any]:
    """Nothing if there is no such file."""
    if not path.exists():
        return {}
    with understanding(path):
        values = json.loads(path.read_bytes())
        check_format(values.pop("format"), FORMAT)
    return values


@contextmanager
def understanding(path: Path) -> Iterator[None]:
    """Blame the file for what goes wrong while its values are taken in."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error!r}). Mend it or delete it.") from error
