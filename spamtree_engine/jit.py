"""How the engine's kernels are compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile with Numba on first use, and keep the result on disk.

    Kernels release the GIL and are run from ordinary threads. Numba's own `parallel=True` is
    avoided because its fallback threading layer aborts the process when two threads enter it.
    The only liberty taken with floating point is the fused multiply-add.
    """
    options = {"nogil": True, "cache": True, "error_model": "numpy", "fastmath": {"contract"}}
    return cast(Function, numba.njit(**options)(function))
