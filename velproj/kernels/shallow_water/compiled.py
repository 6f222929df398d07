"""How the model's loops are compiled."""

from typing import Any

from numba import njit

# NaN and infinity keep their meaning, since they are how a run that blew up is noticed. Reference counts
# are slow both to compile and to run, and only a function that allocates needs them.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "arcp", "nsz"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
kernel = njit(nogil=True, cache=True, **_OPTIONS)

# For what only kernels call: it needs no entry from Python.
_INTERNAL: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
internal = njit(**_INTERNAL)
inlined = njit(forceinline=True, **_INTERNAL)
# The compiler vectorises over a table only if it sees it made, and so knows that nothing overlaps it.
_ALLOCATING: dict[str, Any] = _INTERNAL | {"_nrt": True}
allocating = njit(**_ALLOCATING)
