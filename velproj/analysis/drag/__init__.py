"""Bottom drag and wind stress from tide gauges, by an adjoint model (Spitz & Klinck 1998)."""

from velproj.analysis.drag.estimate import estimate_drag
from velproj.analysis.drag.grid import build_estuary
from velproj.analysis.drag.simulate import simulate_estuary
from velproj.analysis.drag.verify import check_adjoint

__all__ = ["build_estuary", "check_adjoint", "estimate_drag", "simulate_estuary"]
