"""The liberties that the compiler has with the model's loops."""

from velproj.kernels import compiled

# NaN and infinity keep their meaning, since they are how a run that blew up is noticed.
_FASTMATH = {"contract", "arcp", "nsz"}

kernel = compiled.kernel(fastmath=_FASTMATH)
internal = compiled.internal(fastmath=_FASTMATH)
inlined = compiled.inlined(fastmath=_FASTMATH)
# The compiler vectorises over a table only if it sees it made, and so knows that nothing overlaps it.
allocating = compiled.internal(fastmath=_FASTMATH, allocates=True)
