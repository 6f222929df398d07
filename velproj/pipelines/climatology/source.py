"""What a job says of its samples to have their climatology taken."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import xarray as xr

from velproj.store.store import Store

Region = Mapping[str, slice]


@dataclass(frozen=True)
class ClimatologySource:
    """What a job gives to have `/climatology/<group>` written."""

    #: The group that holds the samples. Its blocks must have spans.
    group: str
    #: `load(store, region)` gives the samples in a region of positions, which `store.read(group, names,
    #: **region)` takes as it is. Each variable is float, with NaN for what is left out, and carries its units
    #: and long name.
    load: Callable[[Store, Region], xr.Dataset]
    time_dim: str = "time"
    #: Variables of ones, zeros and NaN, of which only the mean is kept, under their own name.
    fractions: Sequence[str] = ()
    #: Further groupings. Each is a 1-D coordinate; `load` gives an integer variable of the same name that
    #: holds each sample's position on it, or -1.
    classes: Sequence[xr.DataArray] = ()
    #: To bound memory, a dimension that every variable has and how much of it one block takes.
    band: tuple[str, int] | None = None
    #: To bound memory, a month is loaded in stretches that end on multiples of so many steps.
    stretch_steps: int | None = None

    def fields(self, samples: xr.Dataset) -> dict[str, xr.Variable]:
        """The variables to be averaged, with time first."""
        labels = [axis.name for axis in self.classes]
        return {
            str(name): variable.transpose(self.time_dim, ...)
            for name, variable in samples.data_vars.variables.items()
            if name not in labels and self.time_dim in variable.dims
        }
