"""How loops are compiled and cached. Each decorator works bare, or with Numba's options and `allocates`.

Without `allocates=True` a function cannot make an array: its caller hands it its working arrays. That spares
the compiler every reference count, and a function for each shape and type of new array.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba

from velproj.kernels.caching import keep_on_disk

_njit: Any = numba.njit  # its type hints lack the private options


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile a function that Python calls, and keep it on disk until its file or an import changes."""
    if function is None:
        return partial(kernel, **options)
    dispatcher = _compile(function, nogil=True, **options)
    keep_on_disk(dispatcher)
    return dispatcher


def internal(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile a function that only kernels call. An entry from Python would be slow to compile."""
    if function is None:
        return partial(internal, **options)
    return _compile(function, no_cpython_wrapper=True, **options)


inlined = partial(internal, forceinline=True)


def _compile(function: Callable[..., Any], allocates: bool = False, **options: Any) -> Any:
    return _njit(function, error_model="numpy", no_cfunc_wrapper=True, _nrt=allocates, **options)
