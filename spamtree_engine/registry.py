"""Interchangeable parts are listed in tables, where a new part takes one line."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any


def load(package: str, entries: Mapping[str, str]) -> dict[str, Any]:
    """Import the classes that are named as "module:Class" within a package, keeping their order."""
    return {key: resolve_name(f"{package}.{entry}") for key, entry in entries.items()}
