"""Every machine of a cluster must run the software that `identity` describes."""

import hashlib
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

from spamtree_engine import _version


def identity() -> dict[str, str]:
    return {
        "SpamTree Studio": _version.__version__,
        "Python": "{}.{}".format(*sys.version_info),
        "Dask": version("distributed"),
        "SpamTree Studio's source code": _fingerprint(),
    }


@cache
def _fingerprint() -> str:
    """Hash the source, since two checkouts can differ under one version number."""
    texts = (path.read_text("utf-8") for path in Path(_version.__file__).parent.rglob("*.py"))
    return hashlib.sha256("".join(sorted(texts)).encode()).hexdigest()[:8]
