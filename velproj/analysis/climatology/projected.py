"""The climatology of a projection: its screens, and the quantities that only a climatology has."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.climatology import budgets
from velproj.analysis.climatology.recipes import (
    DISTRIBUTION,
    Quantity,
    Read,
    Recipe,
    Summaries,
    by_level,
    share_of,
)
from velproj.core.flags import ProjectionStatus
from velproj.core.variables.climatology import VARIABLES
from velproj.kernels.climatology import flow, sums, weights
from velproj.kernels.climatology.sums import Days, Sampling
from velproj.settings.output import ClimatologySettings

_LINEAR = ("slope_x", "slope_y", "mean_u", "mean_v", "u_profile", "v_profile", "u", "v", "momentum_")
_PLAIN = ("eta", "stress_x", "stress_y", "wind_speed", "buoyancy_frequency")
_POSITIVE = (
    "slope_magnitude",
    "bed_stress",
    "dissipation",
    "eddy_viscosity",
    "dissipation_rate",
    "viscosity_profile",
)
_WITH_HISTORY = (
    *("slope_x", "slope_y", "mean_u", "mean_v", "along_shelf_current", "cross_shelf_current"),
    *("bed_stress", "dissipation", "eddy_viscosity", "buoyancy_frequency"),
)
_WITH_PERCENTILES = ("bed_stress", "dissipation")
_MAGNITUDES = {"slope_magnitude": ("slope_x", "slope_y"), "bed_stress": ("bed_stress_x", "bed_stress_y")}
_ROTATED = {"current": ("mean_u", "mean_v"), "slope": ("slope_x", "slope_y")}
_INPUT_ERRORS = ("slope_x_input_error", "slope_y_input_error")
_CAVEATS = ("spinning_up", "stratification_assumed")
#: Inputs that a projection's own variables do not include.
SHELF_DIRECTION, WHOLE_MAP = "along_shelf_direction", "is_whole_map"
_AIDS = ("status", "eta_relative_error", *_INPUT_ERRORS, "depth", "lat", SHELF_DIRECTION, WHOLE_MAP)


@dataclass(kw_only=True)
class ProjectionRecipe(Recipe):
    """The variables share one screen and one fit of the tide, so that their budgets close."""

    rules: ClimatologySettings
    method: str | None
    given: tuple[str, ...]  # the quantities that are read as they are
    aids: tuple[str, ...]  # the other inputs

    @classmethod
    def of(cls, ds: xr.Dataset, names: list[str], rules: ClimatologySettings) -> "ProjectionRecipe":
        """For these variables of a dataset like `ds`."""
        made = [name for name, parts in _MAGNITUDES.items() if set(parts) <= set(names)]
        if SHELF_DIRECTION in ds.variables:
            made += [
                f"{way}_shelf_{name}"
                for name, parts in _ROTATED.items()
                if set(parts) <= set(names)
                for way in ("along", "cross")
            ]
        quantities = {name: _quantity(name, ds[name].attrs, "sigma" in ds[name].dims) for name in names}
        quantities |= {name: _quantity(name, VARIABLES[name].attrs(np.dtype("f4")), False) for name in made}
        coords: dict[str, list] = {}
        if "bed_stress" in made:
            attrs = VARIABLES["bed_stress_exceedance"].attrs(np.dtype("f4"))
            quantities["bed_stress_exceedance"] = Quantity(attrs, "flow", "threshold", limits=(0, 1))
            coords["threshold"] = rules.bed_stress_thresholds
        aids = tuple(name for name in _AIDS if name in ds.variables)
        recipe = cls(
            quantities, rules=rules, method=ds.attrs.get("projection_method"), given=tuple(names), aids=aids
        )
        for name in recipe._fractions():
            quantities[f"fraction_{name}"] = Quantity(
                VARIABLES[f"fraction_{name}"].attrs(np.dtype("f4")), "fraction"
            )
        coords["term"] = list(budgets.TERMS)
        recipe.coords = {
            name: xr.Variable(name, own, VARIABLES[name].attrs(np.dtype("f4")))
            for name, own in coords.items()
        }
        return recipe

    @property
    def inputs(self) -> list[str]:
        return list(dict.fromkeys([*self.given, *self.aids]))

    @property
    def basis(self) -> Any:
        return super().basis, sorted(self.rules.active_screens), self.method

    def _fractions(self) -> list[str]:
        names = ["accepted"]
        if "status" in self.aids:
            names += ["within_ekman_depths", *_CAVEATS[: 1 + (self.method == "turbulent")]]
        return (
            names
            + ["large_error"] * (_INPUT_ERRORS[0] in self.aids)
            + ["inconsistent"] * ("eta_relative_error" in self.aids)
        )

    def _screened(self, read: Read) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Which samples have a result, and those that each fraction counts."""
        rules, marks = self.rules, {}
        if "status" in self.aids:
            status = read("status").astype(np.int32)
            present = (status & ProjectionStatus.PROJECTED.value) > 0
            marks = {name: (status & ProjectionStatus[name.upper()].value) > 0 for name in _CAVEATS}
            marks["within_ekman_depths"] = (status & ProjectionStatus.BEYOND_EKMAN_DEPTHS.value) == 0
        else:
            present = np.isfinite(read("slope_x"))
        if _INPUT_ERRORS[0] in self.aids:
            squared = read(_INPUT_ERRORS[0]) ** 2 + read(_INPUT_ERRORS[1]) ** 2
            marks["large_error"] = squared > _greatest_squared_error(squared, rules)
        if "eta_relative_error" in self.aids:
            marks["inconsistent"] = ~(read("eta_relative_error") <= rules.max_relative_error)
            marks["inconsistent"] &= np.isfinite(rules.max_relative_error)
        accepted = present.copy()
        for name in rules.active_screens & marks.keys():
            accepted &= ~marks[name]
        if rules.only_within_ekman_depths and "within_ekman_depths" in marks:
            accepted &= marks["within_ekman_depths"]
        return present, marks | {"accepted": accepted}

    def summarise(self, seconds: np.ndarray, read: Read) -> Summaries:
        present, marks = self._screened(read)
        found = {f"fraction_{name}": share_of(marks[name], present) for name in self._fractions()}
        # Most cells of a grid are land or deep water.
        used = np.flatnonzero(marks["accepted"].any(axis=0))
        accepted = marks["accepted"].take(used, axis=1)
        for name, summary in self._summaries(seconds, accepted, lambda name: read(name).take(used, axis=-1)):
            found[name] = np.zeros((*summary.shape[:-1], present.shape[1]))
            found[name][..., used] = summary
        return found

    def _summaries(
        self, seconds: np.ndarray, seen: np.ndarray, read: Read
    ) -> Iterator[tuple[str, np.ndarray]]:
        days = Days.of(seconds)
        driving = next(
            pair for pair in (("mean_u", "mean_v"), ("slope_x", "slope_y")) if set(pair) <= set(self.given)
        )
        kept = {name: read(name) for name in driving}
        drivers = np.stack(list(kept.values()))
        seen = seen & np.isfinite(drivers).all(axis=0)
        samplings = dict.fromkeys(("plain", "tidal", "flow"), weights.even_sampling(seen, days))
        if weights.shows_tides(seconds):
            samplings["tidal"], current = weights.tidal_sampling(seen, seconds, days, drivers)
            samplings["flow"] = flow.flow_sampling(seen, seconds, days, current)

        for name, values in self._fields(lambda name: kept.pop(name) if name in kept else read(name)):
            quantity = self.quantities[name]
            sampling: Sampling = samplings[quantity.kind]
            yield name, (summary := by_level(values, sampling))
            if quantity.has_percentiles:
                yield name + DISTRIBUTION, sums.distribution(values, sampling, summary)

    def _fields(self, read: Read) -> Iterator[tuple[str, np.ndarray]]:
        """Each quantity's samples, with only a few in memory at a time."""
        pairs = dict.fromkeys(
            pair for pair in (*_ROTATED.values(), *_MAGNITUDES.values()) if set(pair) <= set(self.given)
        )
        angle = np.deg2rad(read(SHELF_DIRECTION) if SHELF_DIRECTION in self.aids else 0)
        for pair in pairs:
            x, y = map(read, pair)
            yield from zip(pair, (x, y), strict=True)
            for name in (name for name, parts in _MAGNITUDES.items() if parts == pair):
                yield name, (size := np.sqrt(x * x + y * y))
                if name == "bed_stress":
                    limits = np.array(self.rules.bed_stress_thresholds, size.dtype)[:, None]
                    yield "bed_stress_exceedance", (size[:, None] > limits).astype(np.float32)
            for name in (
                name for name, parts in _ROTATED.items() if parts == pair and SHELF_DIRECTION in self.aids
            ):
                east, north = np.sin(angle).astype(x.dtype), np.cos(angle).astype(x.dtype)
                yield f"along_shelf_{name}", x * east + y * north
                yield f"cross_shelf_{name}", x * north - y * east
        for name in self.given:
            if name == "eta" and WHOLE_MAP in self.aids:
                yield name, np.where(read(WHOLE_MAP), read(name), np.nan)
            elif not any(name in pair for pair in pairs):
                yield name, read(name)

    def derived(self, statistics: dict[str, xr.Variable], read: Read) -> dict[str, xr.Variable]:
        found = budgets.method_errors(statistics, self.method)
        if {"depth", "lat"} <= set(self.aids):
            found |= budgets.momentum_budget(statistics | found, read("depth"), read("lat"))
        return found


def _quantity(name: str, attrs: dict, has_levels: bool) -> Quantity:
    is_linear = name in _LINEAR or name.startswith(_LINEAR[-1]) or "_shelf_" in name
    is_plain = name in _PLAIN or name.endswith("_error")
    quantity = Quantity(
        attrs, "tidal" if is_linear else "plain" if is_plain else "flow", "sigma" if has_levels else None
    )
    return replace(
        quantity,
        has_history=name in _WITH_HISTORY,
        has_percentiles=name in _WITH_PERCENTILES,
        limits=(0, np.inf) if name in _POSITIVE else quantity.limits,
    )


def _greatest_squared_error(squared: np.ndarray, rules: ClimatologySettings) -> np.ndarray:
    """A cell's usual error is the lower quartile of its month, so that many bad samples do not raise it."""
    ordered = np.sort(np.ascontiguousarray(squared.T), axis=1)  # NaN goes last
    usual = np.take_along_axis(ordered, np.isfinite(squared).sum(axis=0)[:, None] // 4, axis=1)[:, 0]
    relative = np.where(usual > 0, usual * rules.max_error_ratio**2, np.inf)
    return np.minimum(relative, rules.max_slope_error**2)
