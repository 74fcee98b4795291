"""This module imports what only some installations have."""

from importlib import import_module
from types import ModuleType

from spamtree_engine.errors import InputError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that comes with an extra, or say how to install that.

    purpose: what needs it, as the start of a sentence.
    """
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the extra '{extra}' ({error}). In the folder of SpamTree Studio's"
            f' source, install it with: pip install ".[{extra}]"'
        ) from error
