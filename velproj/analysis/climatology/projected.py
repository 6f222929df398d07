"""The climatology of a projection: its screens, and the quantities that only a climatology has."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.climatology import budgets
from velproj.analysis.climatology.month import MonthSums
from velproj.analysis.climatology.recipes import DISTRIBUTION, Quantity, Read, Recipe, Summaries
from velproj.core.flags import ProjectionStatus
from velproj.core.variables.climatology import VARIABLES
from velproj.kernels.climatology import distributions, flow, sums, tides
from velproj.kernels.climatology.sums import Correction, Days, DaySums
from velproj.settings.output import ClimatologySettings

_PLAIN = ("eta", "stress_x", "stress_y", "wind_speed", "buoyancy_frequency")
_POSITIVE = (
    "slope_magnitude",
    "bed_stress",
    "dissipation",
    "eddy_viscosity",
    "dissipation_rate",
    "viscosity_profile",
)
_OF_FLOW = (
    *_POSITIVE,
    *("bed_stress_x", "bed_stress_y", "pressure_work", "wind_work"),
    *("energy_tendency", "energy_flux_divergence", "energy_residual"),
)
_WITH_HISTORY = (
    *("slope_x", "slope_y", "mean_u", "mean_v", "along_shelf_current", "cross_shelf_current"),
    *("bed_stress", "dissipation", "eddy_viscosity", "buoyancy_frequency"),
)
_WITH_PERCENTILES = ("bed_stress", "dissipation")
_MAGNITUDES = {"slope_magnitude": ("slope_x", "slope_y"), "bed_stress": ("bed_stress_x", "bed_stress_y")}
_ROTATED = {"current": ("mean_u", "mean_v"), "slope": ("slope_x", "slope_y")}
_INPUT_ERRORS = ("slope_x_input_error", "slope_y_input_error")
# A few storms make much of a mean dissipation. A month without one has both a low mean and a small spread.
_SKEW = 1.25
_CAVEATS = ("spinning_up", "stratification_assumed")
_SLOPE = ("slope_x", "slope_y")
_DRIVERS = (("mean_u", "mean_v"), _SLOPE, ("u", "v"))  # the first that there is shows the tide
_WHOLE = 0.95  # a map is whole if it has this share of its day's fullest, and that of its month's
#: Inputs that a projection's own variables do not include. The second is the number of cells in the largest
#: patch of `eta`, at those cells, and elsewhere 0.
SHELF_DIRECTION, PATCH_SIZE = "along_shelf_direction", "largest_patch_size"
_AIDS = ("status", "eta_relative_error", *_INPUT_ERRORS, "depth", "lat", SHELF_DIRECTION, PATCH_SIZE)


def driving_pair(names: Collection[str]) -> tuple[str, str] | None:
    """The vector whose tide corrects the other variables, if these are a projection's."""
    is_projection = "dissipation" in names or all(name in names for name in _SLOPE)
    return next((pair for pair in _DRIVERS if is_projection and all(name in names for name in pair)), None)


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
        method = ds.attrs.get("projection_method")
        recipe = cls(quantities, rules=rules, method=method, given=tuple(names), aids=aids)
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

    def _screened(self, month: MonthSums, days: Days, read: Read) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Which samples have a result, and those that each fraction counts."""
        rules, marks = self.rules, {}
        if "status" in self.aids:
            status = read("status")
            status = (np.nan_to_num(status) if status.dtype.kind == "f" else status).astype(np.uint16)
            present = (status & ProjectionStatus.PROJECTED.value) > 0
            marks = {name: (status & ProjectionStatus[name.upper()].value) > 0 for name in _CAVEATS}
            marks["within_ekman_depths"] = (status & ProjectionStatus.BEYOND_EKMAN_DEPTHS.value) == 0
        else:
            present = np.isfinite(read(self._state[0]))
        if _INPUT_ERRORS[0] in self.aids:
            errors = np.sqrt(read(_INPUT_ERRORS[0]) ** 2 + read(_INPUT_ERRORS[1]) ** 2)
            marks["large_error"] = _are_large(errors, present, days, month, rules)
        if "eta_relative_error" in self.aids:
            marks["inconsistent"] = ~(read("eta_relative_error") <= rules.max_relative_error)
            marks["inconsistent"] &= np.isfinite(rules.max_relative_error)
        accepted = present.copy()
        for name in rules.active_screens & marks.keys():
            accepted &= ~marks[name]
        if rules.only_within_ekman_depths and "within_ekman_depths" in marks:
            accepted &= marks["within_ekman_depths"]
        return present, marks | {"accepted": accepted}

    def add(self, month: MonthSums, seconds: np.ndarray, read: Read) -> None:
        days, columns = Days.of(seconds), tides.tidal_columns(seconds)
        present, marks = self._screened(month, days, read)
        for name in self._fractions():
            month.add_share(f"fraction_{name}", marks[name], present)
        kept = {name: read(name) for name in dict.fromkeys(self._state)}
        seen = marks["accepted"] & np.isfinite(kept[self._state[0]]) & np.isfinite(kept[self._state[1]])
        month.note_seen("", seen)
        normal = month.growing(":normal", (flow.FUNCTIONS, flow.FUNCTIONS, seen.shape[1]), np.float32)
        functions = flow.flow_functions([kept[name] for name in self._state], seen, days, normal)

        if SHELF_DIRECTION in self.aids:
            month.arrays[SHELF_DIRECTION] = read(SHELF_DIRECTION)[None]

        regressors = {"plain": np.empty((seconds.size, 0), np.float32), "tidal": columns, "flow": functions}
        for name, values in self._fields(lambda name: kept.pop(name) if name in kept else read(name)):
            quantity, own = self.quantities.get(name, Quantity({})), seen
            if name == "eta" and PATCH_SIZE in self.aids:
                own = seen & _are_whole(read(PATCH_SIZE), days, month)
            month.add(name, values, own, days, regressors[quantity.kind])
            if quantity.has_percentiles:
                bins = month.growing(name + DISTRIBUTION, (seen.shape[1], distributions.BINS), np.int32)
                distributions.add_to_bins(values, seen, bins)

    def summarise(self, month: MonthSums, seconds: np.ndarray) -> Summaries:
        found, corrections = {}, self._corrections(month, seconds) if tides.shows_tides(seconds) else {}
        for name, quantity in self.quantities.items():
            if quantity.kind == "fraction":
                found[name] = month.share(name)
                continue
            levels = self._levels(month, name)
            summaries = [sums.summarise(own, corrections.get(quantity.kind)) for own in levels]
            found[name] = np.stack(summaries, axis=1) if quantity.level else summaries[0]
            if quantity.kind == "flow":
                found[name][[sums.DAY_SQUARES, sums.DAY_PRODUCTS]] *= _SKEW**2
            if quantity.has_percentiles:
                bins = month.arrays[name + DISTRIBUTION]
                found[name + DISTRIBUTION] = distributions.distribution(bins, levels[0], found[name])
        return found

    def _levels(self, month: MonthSums, name: str) -> list[DaySums]:
        way, _, vector = name.partition("_shelf_")
        if vector in _ROTATED and name not in self.given:
            x, y, both = (month.levels(own)[0] for own in (*_ROTATED[vector], "+".join(_ROTATED[vector])))
            angle = np.deg2rad(month.arrays[SHELF_DIRECTION][0] + (0 if way == "along" else 90))
            return [sums.component(x, y, both, angle)]
        if name == "eta" and PATCH_SIZE in self.aids:
            fullest = month.arrays[PATCH_SIZE]
            is_whole = fullest >= _WHOLE * fullest.max(axis=0)
            return [own._replace(daily=own.daily * is_whole[:, None]) for own in month.levels(name)]
        return month.levels(name)

    @property
    def _state(self) -> tuple[str, ...]:
        """The current and the slope, or the one of them twice."""
        driving = driving_pair(self.given)
        assert driving
        return (*driving, *(_SLOPE if set(_SLOPE) <= set(self.given) else driving))

    def _corrections(self, month: MonthSums, seconds: np.ndarray) -> dict[str, Correction]:
        """By the kind of quantity."""
        state = [month.levels(name)[0] for name in self._state]
        cells = state[0].daily.shape[-1]
        seen = month.seen("", cells)
        tidal = tides.tidal_correction(seen, seconds, state[:2])
        flows = [name for name, quantity in self.quantities.items() if quantity.kind == "flow"]
        guide = month.levels("dissipation" if "dissipation" in flows else flows[0])[0]
        normal = month.arrays[":normal"].reshape(flow.FUNCTIONS, flow.FUNCTIONS, cells)
        return {"tidal": tidal, "flow": flow.flow_correction(seen, seconds, tidal, state, normal, guide)}

    def _fields(self, read: Read) -> Iterator[tuple[str, np.ndarray]]:
        """Each quantity's samples, with only a few in memory at a time."""
        pairs = dict.fromkeys(
            pair for pair in (*_ROTATED.values(), *_MAGNITUDES.values()) if set(pair) <= set(self.given)
        )
        for pair in pairs:
            x, y = map(read, pair)
            yield from zip(pair, (x, y), strict=True)
            for name in (name for name, parts in _MAGNITUDES.items() if parts == pair):
                yield name, (size := np.sqrt(x * x + y * y))
                if name == "bed_stress":
                    limits = np.array(self.rules.bed_stress_thresholds, size.dtype)[:, None]
                    yield "bed_stress_exceedance", (size[:, None] > limits).astype(np.float32)
            if pair in _ROTATED.values() and SHELF_DIRECTION in self.aids:
                yield "+".join(pair), x + y  # its squares give the products of the two
        yield from ((name, read(name)) for name in self.given if not any(name in pair for pair in pairs))

    def derived(self, statistics: dict[str, xr.Variable], read: Read) -> dict[str, xr.Variable]:
        found = budgets.method_errors(statistics, self.method)
        if {"depth", "lat"} <= set(self.aids):
            found |= budgets.momentum_budget(statistics | found, read("depth"), read("lat"))
        return found


def _quantity(name: str, attrs: dict, has_levels: bool) -> Quantity:
    is_plain = name in _PLAIN or name.endswith("_error")
    quantity = Quantity(
        attrs,
        "flow" if name in _OF_FLOW else "plain" if is_plain else "tidal",
        "sigma" if has_levels else None,
    )
    return replace(
        quantity,
        has_history=name in _WITH_HISTORY,
        has_percentiles=name in _WITH_PERCENTILES,
        limits=(0, np.inf) if name in _POSITIVE else quantity.limits,
    )


def _are_large(
    errors: np.ndarray, present: np.ndarray, days: Days, month: MonthSums, rules: ClimatologySettings
) -> np.ndarray:
    """A cell's usual error is the lower quartile of its month so far, which many bad samples do not raise."""
    bins = month.growing(":errors", (errors.shape[1], distributions.BINS), np.int32)
    usual = distributions.usual_errors(errors, present, days, bins)
    limits = np.minimum(usual * rules.max_error_ratio, rules.max_slope_error)
    return np.vstack([errors[day] > own for day, own in zip(days.slices().values(), limits, strict=True)])


def _are_whole(sizes: np.ndarray, days: Days, month: MonthSums) -> np.ndarray:
    """Where `eta` has nearly the same zero as in the day's fullest map, whose size the month keeps."""
    fullest, found = month.growing(PATCH_SIZE, (sums.DAILY_SHAPE[0], sizes.shape[1]), np.float32), []
    for number, day in days.slices().items():
        fullest[number] = sizes[day].max(axis=0)
        found.append(sizes[day] >= np.maximum(_WHOLE * fullest[number], 1))
    return np.vstack(found)
