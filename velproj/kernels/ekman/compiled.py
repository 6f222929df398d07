"""How the retrieval's loops are compiled."""

from typing import Any

from numba import njit

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
kernel = njit(nogil=True, cache=True, **_OPTIONS)

# For what only kernels call. An entry from Python is slow to compile, and their cache holds the rest.
_INTERNAL: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
internal = njit(**_INTERNAL)
inlined = njit(forceinline=True, **_INTERNAL)
