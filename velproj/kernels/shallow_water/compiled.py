"""How the model's loops are compiled."""

from typing import Any

from numba import njit

# NaN and infinity keep their meaning, since they are how a run that blew up is noticed.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "arcp", "nsz"}}

kernel = njit(nogil=True, cache=True, **_OPTIONS)
# Inlined by LLVM: Numba's own inlining leaves atomic reference counts inside the loops.
_INLINED: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
inlined = njit(forceinline=True, **_INLINED)
