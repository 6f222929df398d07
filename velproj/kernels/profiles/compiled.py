"""The retrieval's loops make their own arrays."""

from velproj.kernels import compiled

kernel = compiled.kernel(allocates=True)
internal = compiled.internal(allocates=True)
inlined = compiled.inlined(allocates=True)
