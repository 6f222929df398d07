"""How loops are compiled and cached. Each decorator works bare, or with Numba's options and `allocates`.

Without `allocates=True` a function cannot make an array: its caller hands it its working arrays. That spares
the compiler every reference count, and a function for each shape and type of new array.
"""

import hashlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba

_njit: Any = numba.njit  # its type hints lack the private options


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile a function that Python calls, and keep it on disk for as long as no kernel's source changes."""
    if function is None:
        return partial(kernel, **options)
    dispatcher = _compile(function, nogil=True, **options)
    # Numba checks only the function's own file, and would go on running the old code of what it calls in
    # others. It names the cache's files after the function, so the name carries a digest of all the sources.
    name = function.__qualname__
    function.__qualname__ = f"{name}.{_sources_digest()}"
    dispatcher.enable_caching()
    function.__qualname__ = name
    return dispatcher


def internal(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile a function that only kernels call. An entry from Python would be slow to compile."""
    if function is None:
        return partial(internal, **options)
    return _compile(function, no_cpython_wrapper=True, **options)


inlined = partial(internal, forceinline=True)


def _compile(function: Callable[..., Any], allocates: bool = False, **options: Any) -> Any:
    return _njit(function, error_model="numpy", no_cfunc_wrapper=True, _nrt=allocates, **options)


@cache
def _sources_digest() -> str:
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]
