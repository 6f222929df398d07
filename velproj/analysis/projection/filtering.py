"""The projection's low-pass filter on its own, for data that are to be compared with its results."""

from collections.abc import Mapping
from functools import partial
from typing import TypeVar

import numpy as np
import xarray as xr

from velproj.analysis.entry import keeps_labels
from velproj.analysis.projection import layout
from velproj.analysis.projection.cells import PackedCells
from velproj.analysis.projection.forcing import cutoff_seconds, filter_steps, gap_steps, smooth_packed
from velproj.analysis.projection.inputs import settings_from
from velproj.settings.projection import ProjectionSettings

Data = TypeVar("Data", xr.Dataset, xr.DataArray)


def _filter_block(
    fields: Mapping[str, np.ndarray],
    time: np.ndarray,
    keep: slice,
    *,
    settings: ProjectionSettings,
    step: float,
) -> dict[str, np.ndarray]:
    series = fields["series"]
    everywhere = np.ones(series.shape[1:], bool)
    cells = PackedCells(everywhere, everywhere, None, series.dtype)
    packed = cells.pack(series)[:, :, None]
    smooth_packed(packed, None, cutoff_seconds(settings), step, gap_steps(settings, step))
    return {"series": cells.unpack(packed, slice(0, len(series)))[0, keep]}


@keeps_labels
def lowpass_filter(data: Data, lowpass: str | None = "6h", *, max_gap_hours: float = 2.0) -> Data:
    """Filter along `time` as `project` does, with half the amplitude left at the period `lowpass`.

    Gaps up to `max_gap_hours` are bridged. The window is cut short at longer gaps and at the ends.
    Stretches of fewer than three steps become NaN. A dataset's variables that are not real numbers on time
    are unchanged.
    """
    settings = settings_from({"lowpass": lowpass, "max_gap_hours": max_gap_hours})
    time, index, step = layout.regular_steps(data.coords.to_dataset(), "The low-pass filter")

    def filtered(array: xr.DataArray) -> xr.DataArray:
        if "time" not in array.dims or array.dtype.kind not in "fiu":
            return array
        dims = ["time", *(dim for dim in array.dims if dim != "time")]
        dtype = np.dtype(np.float32 if array.dtype == np.float32 else np.float64)
        series = layout.run_blocks(
            partial(_filter_block, settings=settings, step=step),
            {"series": layout.bare(array.variable.astype(dtype, copy=False), dims, index)},
            time,
            slice(None),
            halo=filter_steps(settings, step),
            whole_axes=0,
            outputs={"series": (dtype, 0)},
        )["series"]
        variable = xr.Variable(dims, series if index.size == time.size else series[index])
        return array.copy(data=variable.transpose(*array.dims).data)

    if isinstance(data, xr.DataArray):
        return filtered(data)
    return data.assign({name: filtered(array) for name, array in data.data_vars.items()})
