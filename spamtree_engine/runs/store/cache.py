"""A large run stores what predictions would otherwise work out again from all its observations.

Each file has a digest of the program and of the run's files that it was made from. One that is
missing, damaged or made from anything else is ignored, and replaced if the folder can be written.
"""

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from spamtree_engine._version import __version__
from spamtree_engine.errors import InputError
from spamtree_engine.jit import fingerprint
from spamtree_engine.prediction.cache import Groups, Store
from spamtree_engine.runs.store.files import read_arrays, write_arrays


@dataclass(frozen=True)
class CacheFile(Store):
    """This file is made from some others, which are digested as they are when it is first used."""

    path: Path
    sources: tuple[Path, ...]

    def read(self) -> Groups:
        groups: dict[str, dict[str, np.ndarray]] = {}
        with suppress(InputError, OSError):
            digest, (header, arrays) = self.digest, read_arrays(self.path)
            for key, array in arrays.items() if header == digest else ():
                group, _, name = key.partition(".")
                groups.setdefault(group, {})[name] = array
        return groups

    def write(self, groups: Groups) -> None:
        arrays = {f"{group}.{x}": own[x] for group, own in groups.items() for x in own}
        with suppress(OSError):
            write_arrays(self.path, self.digest, arrays)

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256(f"{__version__} {fingerprint()}".encode())
        for path in filter(Path.exists, self.sources):
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        return digest.hexdigest()
