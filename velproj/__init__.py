"""Subsurface currents, sea-surface slope, eddy viscosity and bottom drag from coastal archives.

The names in `velproj.__all__` are the public interface. The subpackages are private.
"""

import lazy_loader

__version__ = "0.1.0"

# The names are listed in __init__.pyi and imported on first use, so the command line starts at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
