"""Harmonic analysis as a Reduction: the normal equations of each 30 days, and their solution."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.streaming import by_cell
from velproj.core.reduction import Reduction, Sums, stretches_by
from velproj.kernels.tides import astronomy, harmonics
from velproj.kernels.tides.sums import SEGMENT, HarmonicModel, segment_sums, times_covered

# The vectors that are analysed, by the prefix of their outputs.
VECTORS = {"": ("u", "v"), "slope_": ("slope_x", "slope_y")}


@dataclass(frozen=True)
class Analysis:
    """The choices that turn sums into results. `names` are the constituents to solve for, in output order."""

    names: tuple[str, ...]
    least_count: float
    rayleigh: float
    coloured: bool
    unresolved: str = ""
    #: Constituents that are fitted only to keep their aliases out of the others.
    aliased: tuple[str, ...] = ()
    #: Whether a cell with few samples may do without the smallest constituents.
    may_trim: bool = False


@dataclass(frozen=True)
class HarmonicSums(Reduction[dict[str, np.ndarray]]):
    """The harmonic constants of every cell. The sum `packed` is on (..., model.length).

    The sum `covered` counts the times that a cell's samples stand for. Where all cells have one step it may
    be dropped, and the samples are counted.

    The sums depend on the model alone, so the `analysis` can be chosen once they are known. `prefix` picks
    one of VECTORS.
    """

    model: HarmonicModel
    analysis: Analysis | None = None
    prefix: str = ""

    def cut(self, seconds: np.ndarray) -> list[slice]:
        """Segments of 30 days, counted from the first time. The noise is measured within each."""
        return stretches_by((seconds - seconds[0]) // SEGMENT)

    def chunk(self, seconds: np.ndarray, *values: np.ndarray) -> Sums:
        """The sums of a segment, from each component on (time, ...) and then the latitude on (...)."""
        return self.sum_chunks([(seconds, *values)])

    def sum_chunks(self, stretches: Iterable[tuple[Any, ...]]) -> Sums:
        """The total of several segments. The sums are large, so all are added into one array."""
        total = covered = None
        for seconds, *components, lat in stretches:
            cells = components[0].shape[1:]
            values = by_cell(components, len(cells))
            total = segment_sums(self.model, seconds, values, np.ravel(lat), total)
            covered = np.zeros(len(values)) if covered is None else covered
            times_covered(seconds, values if values.dtype.kind == "f" else values.astype(float), covered)
        assert total is not None and covered is not None
        return {"packed": total.reshape(*cells, self.model.length), "covered": covered.reshape(cells)}

    def finalise(self, sums: Sums) -> dict[str, np.ndarray]:
        """The outputs by name, each on (...) or (..., constituent)."""
        model, analysis, packed = self.model, self.analysis, sums["packed"]
        assert analysis is not None
        solved = harmonics.fit(
            model,
            packed.reshape(-1, model.length),
            analysis.names,
            least_count=analysis.least_count,
            rayleigh=analysis.rayleigh,
            coloured=analysis.coloured,
            aliased=analysis.aliased,
            may_trim=analysis.may_trim,
            covered=np.ravel(sums["covered"]) if "covered" in sums else None,
        )
        is_vector = model.components == 2
        shared = harmonics.ellipse_constants(solved) if is_vector else {}
        shared.update(tidal_variance_ratio=solved.explained, count=solved.count, status=solved.status)
        outputs = {self.prefix + name: array for name, array in shared.items()}
        for index, start in enumerate([f"{name}_" for name in VECTORS[self.prefix]] if is_vector else [""]):
            own = {**harmonics.component_constants(solved, index), "mean": solved.leading[:, index, 0]}
            if model.trend:
                own["trend"] = solved.leading[:, index, 1] / model.trend[1]
            outputs.update({start + name: array for name, array in own.items()})
        return {
            name: array.reshape((*packed.shape[:-1], *array.shape[1:])) for name, array in outputs.items()
        }

    def of_nothing(self) -> dict[str, np.ndarray]:
        """Arrays with the shapes and types of one cell's outputs."""
        outputs = self.finalise({"packed": np.zeros((0, self.model.length))})
        return {name: np.zeros(array.shape[1:], array.dtype) for name, array in outputs.items()}

    def as_dataset(
        self, outputs: Mapping[str, Any], dims: Sequence[Hashable], coords: Mapping[Any, Any]
    ) -> xr.Dataset:
        """What `finalise` gave, on (constituent, *dims)."""
        assert self.analysis is not None
        variables = {name: ((*dims, "constituent")[: array.ndim], array) for name, array in outputs.items()}
        result = xr.Dataset(variables, coords).transpose("constituent", ...)
        return result.assign_coords(
            constituent=np.array(self.analysis.names, dtype=object),
            angular_frequency=("constituent", astronomy.frequencies(self.analysis.names)),
        )
