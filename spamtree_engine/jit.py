"""How the engine's kernels are compiled."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile with Numba on first use, and keep the result on disk.

    Kernels release the GIL and are run from ordinary threads. Numba's own `parallel=True` is
    avoided because its fallback threading layer aborts the process when two threads enter it.
    The only liberty taken with floating point is the fused multiply-add.
    """
    # Numba checks only the kernel's own file for changes, and not the files of those it calls. It
    # names the cache after the function, so the name gets a mark of the whole folder.
    function.__qualname__ += f"_{_fingerprint(Path(function.__code__.co_filename).parent)}"
    compile_ = numba.njit(nogil=True, cache=True, error_model="numpy", fastmath={"contract"})
    return cast(Function, compile_(function))


@cache
def _fingerprint(folder: Path) -> str:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(b"".join(s for s in sources if b"@kernel" in s)).hexdigest()[:8]
