"""These decorators compile the engine's kernels with Numba, and cache them on disk."""

import atexit
import hashlib
import shutil
import tempfile
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_PACKAGE = Path(__file__).parent

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile with Numba on first use, and keep the result on disk.

    Kernels release the GIL and are run from ordinary threads. Numba's own `parallel=True` is
    avoided because its fallback threading layer aborts the process when two threads enter it.
    The only liberty taken with floating point is the fused multiply-add.

    A kernel cannot allocate. That spares it Numba's reference counts, over which threads would
    fight, and which take longer to compile than the rest.
    """
    return _compile(function, _nrt=False)


def inner(function: Function) -> Function:
    """Compile a kernel that only kernels call, which is faster as it needs no Python entry."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True)


def inline(function: Function) -> Function:
    """Compile an inner kernel that is copied into its callers.

    Use it for those called for every row: Numba passes a tuple of arrays word by word, which can
    take longer than the row itself.
    """
    return _compile(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def summing(function: Function) -> Function:
    """Compile an inner kernel that may add in any order, so that its sums use vectors."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, fastmath={"contract", "reassoc"})


def allocating(function: Function) -> Function:
    """Compile a kernel that may allocate. It must not take arrays back from those that may not."""
    return _compile(function, _nrt=True)


@cache
def ensure_cache() -> None:
    """Make sure that Numba has somewhere to keep code, without which it refuses to compile.

    By itself it tries NUMBA_CACHE_DIR, the package's own folder, and the user's cache folder.
    """
    try:
        numba.njit(cache=True)(lambda: None)
    except RuntimeError:
        scratch = tempfile.mkdtemp(prefix="spamtree-")
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        numba.config.CACHE_DIR = scratch  # type: ignore[attr-defined]
        warnings.warn(
            "There is nowhere to keep compiled code, so every process compiles the engine anew."
            " Set NUMBA_CACHE_DIR to a folder that you can write to.",
            stacklevel=1,
        )


def _compile(function: Function, **options: Any) -> Function:
    ensure_cache()
    # Numba checks only the kernel's own file for changes, and not the files of those it calls. It
    # names the cache after the function, so the name gets a mark of every kernel's source.
    function.__qualname__ += f"_{fingerprint()}"
    shared: dict[str, Any] = {"nogil": True, "cache": True, "no_cfunc_wrapper": True}
    shared |= {"error_model": "numpy", "fastmath": {"contract"}}
    return cast(Function, numba.njit(**shared | options)(function))


@cache
def fingerprint() -> str:
    """Hash every file that defines kernels, and the layout, whose constants are compiled in."""
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        source = path.read_bytes()
        if b"engine.jit" in source or path.match("solver/layout.py") or path.match("kernels/*"):
            digest.update(source)
    return digest.hexdigest()[:8]
