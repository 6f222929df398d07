"""Which variables of a NetCDF file or table hold the velocities, their errors and their quality.

Each network has its own names, and an ERDDAP table of its data keeps them, so both are read through here.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from velproj.core.errors import InputError
from velproj.readers.cf.flags import QualityFlag, as_codes, flags_of, good_codes
from velproj.readers.cf.masks import LandMask, find_land_mask
from velproj.readers.cf.names import (
    ancillaries,
    find_variable,
    is_statistic,
    label_of,
    named_variable,
    only_one,
    standard_name,
    words_of,
)
from velproj.readers.cf.places import refers_to_magnetic_north
from velproj.readers.cf.quality import valid_range
from velproj.readers.directions import doubt_axes
from velproj.readers.notes import Notes
from velproj.readers.radar import quality
from velproj.readers.radar.totals import Fields
from velproj.readers.units import si_factor, to_si
from velproj.settings.radar import RadarSettings

VELOCITY_NAMES = (
    ("u", "v"),
    ("water_u", "water_v"),
    ("EWCT", "NSCT"),
    ("UCUR", "VCUR"),
    ("uo", "vo"),
    ("VELU", "VELV"),
    ("u_mean", "v_mean"),
    ("u_velocity", "v_velocity"),
    ("u_current", "v_current"),
    ("east_vel", "north_vel"),
    ("eastward_velocity", "northward_velocity"),
    ("eastward_sea_water_velocity", "northward_sea_water_velocity"),
    ("surface_eastward_sea_water_velocity", "surface_northward_sea_water_velocity"),
)
_ERROR_NAMES = {
    "u": ("u_error", "u_err", "EWCS", "UCUR_sd", "uacc", "u_std", "u_sd", "u_stdev", "UQAL"),
    "v": ("v_error", "v_err", "NSCS", "VCUR_sd", "vacc", "v_std", "v_sd", "v_stdev", "VQAL"),
}
_FLAG_NAMES = ("QCflag", "qc_primary_flag", "primary_flag_qc", "qc_operator_flag", "qc_flag", "quality_flag")


def find_velocities(ds: xr.Dataset) -> tuple[list[str], list[str]]:
    """The likeliest eastward and northward currents, by their usual names or else by their standard names."""
    for east, north in VELOCITY_NAMES:
        u, v = find_variable(ds, [east]), find_variable(ds, [north])
        if u and v and "wind" not in standard_name(ds.variables[u]):
            return [u], [v]
    return _by_standard_name(ds, "eastward"), _by_standard_name(ds, "northward")


def _by_standard_name(ds: xr.Dataset, direction: str) -> list[str]:
    return [
        str(name)
        for name, item in ds.variables.items()
        if re.fullmatch(rf"([a-z]{{3}}_)?(surface_)?{direction}_sea_water_velocity", words_of(name))
        or standard_name(item).removeprefix("surface_") == f"{direction}_sea_water_velocity"
        if not is_statistic(ds, str(name))
    ]


@dataclass
class RadarVariables:
    """The variables to read, with what turns each into SI units, and those that judge the vectors."""

    settings: RadarSettings
    fields: dict[str, tuple[str, float]] = field(default_factory=dict)
    flags: dict[str, list[float]] = field(default_factory=dict)
    dilution: tuple[str, ...] = ()  # the whole, or its two components
    dilution_limit: float = np.inf
    beam_angle: str | None = None
    normalized_errors: tuple[str, ...] = ()
    valid_ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    bit_flags: list[QualityFlag] = field(default_factory=list)
    mask: LandMask | None = None
    notes: list[str] = field(default_factory=list)

    def read(
        self, load: Callable[[str], np.ndarray], inside: np.ndarray | bool, dropped: Counter[str]
    ) -> Fields:
        """The screened fields, given a function that loads any variable on the same cells."""
        loaded: Fields = {}

        def cached(name: str) -> np.ndarray:
            if name not in loaded:
                loaded[name] = load(name)
            return loaded[name]

        with np.errstate(over="ignore", invalid="ignore"):
            values = {role: cached(name) * factor for role, (name, factor) in self.fields.items()}
        return quality.screen(values, self._tests(cached), inside, self.settings, dropped)

    def _tests(self, load: Callable[[str], np.ndarray]) -> Iterator[quality.Test]:
        if self.mask:
            yield f"on land by {self.mask.name}", load(self.mask.name) == self.mask.land
        for name, (low, high) in self.valid_ranges.items():
            yield "outside the file's valid range", (load(name) < low) | (load(name) > high)
        for role in "uv" if self.settings.missing_codes else "":
            yield "among missing_values", np.isin(load(self.fields[role][0]), self.settings.missing_codes)
        for name, good in self.flags.items():
            yield quality.flag_test(name, as_codes(load(name)), good)
        for flag in self.bit_flags:
            yield f"flagged in {flag.name}", flag.marks_bad(load(flag.name))
        if self.dilution:
            parts = [load(name) for name in self.dilution]
            whole = parts[0] if len(parts) == 1 else np.hypot(parts[0], parts[1])
            yield quality.dilution_test(whole, self.dilution_limit, self.settings)
        if self.beam_angle:
            yield quality.angle_test(load(self.beam_angle), self.settings)
        if self.normalized_errors:
            u_error, v_error = map(load, self.normalized_errors)
            yield quality.normalized_error_test(u_error, v_error, self.settings)


def choose_variables(ds: xr.Dataset, settings: RadarSettings, source: object) -> RadarVariables:
    """Decide how to read the file, and note each decision."""
    notes = Notes()
    u, v = (
        named_variable(ds, role, settings.columns, source)
        or (only_one(usual, role, source, notes) if usual else None)
        for role, usual in zip("uv", find_velocities(ds), strict=True)
    )
    if not (u and v):
        raise InputError(
            f"{source}: holds no eastward and northward current among {', '.join(map(str, ds.variables))}. "
            "Name them in [radar] columns, or leave the file out."
        )
    if find_variable(ds, ["RDVA"]) or (find_variable(ds, ["bearing"]) in ds.dims and "range" in ds.dims):
        raise InputError(f"{source}: holds the radials of one site. Give the totals that combine several.")
    chosen = RadarVariables(settings)
    for role, name in (("u", u), ("v", v)):
        variable = ds.variables[name]
        if variable.dtype.kind not in "iuf" or set(variable.dims) != set(ds.variables[u].dims):
            raise InputError(
                f"{source}: {u} and {v} are not numbers on one grid. Put them on the same cells."
            )
        units = settings.unit_of(role) or variable.attrs.get("units")
        chosen.fields[role] = (
            name,
            to_si(1.0, units, "speed", f"{source}: {name}", mend="Set [radar] units"),
        )
        if valid := valid_range(variable, is_signed=True):
            chosen.valid_ranges[name] = valid
    chosen.notes.append(
        f"velocities: {u}, {v} in {units}" + (", as [radar] units says" if settings.units else "")
    )
    doubt_axes(v, label_of(v, ds.variables[v]), notes)
    if refers_to_magnetic_north(v, ds.variables[v]):
        notes.doubt(f"{v} is counted from magnetic north, but is read as true. Rotate the currents.")
    notes.warn("[radar]")
    chosen.notes += notes
    dims = set(ds.variables[u].dims)
    mask = find_land_mask(ds, u)
    chosen.mask = mask if mask and mask.is_stated and set(ds.variables[mask.name].dims) <= dims else None
    companions = ds.drop_vars(
        [name for name, other in ds.variables.items() if name in ds.dims or not set(other.dims) <= dims]
    )
    _choose_flags(companions, (u, v), chosen)
    _choose_errors(companions, chosen)
    _choose_dilution(companions, chosen)
    if not (
        chosen.flags or chosen.bit_flags or chosen.dilution or chosen.beam_angle or chosen.normalized_errors
    ):
        chosen.notes.append("quality: the file has no flags and no dilution of precision")
    return chosen


def _choose_flags(ds: xr.Dataset, velocities: tuple[str, str], chosen: RadarVariables) -> None:
    own = [f"{name}_{suffix}" for name in velocities for suffix in ("quality_control", "QC")]
    names = [found for name in (*_FLAG_NAMES, *own) if (found := find_variable(ds, [name]))]
    if not names:  # without an overall flag, every test that the velocities point to counts
        linked = {flag.name: flag for name in velocities for flag in flags_of(ds, name)}
        chosen.bit_flags = [flag for flag in linked.values() if flag.bad_bits]
        names = [name for name, flag in linked.items() if flag.bad or flag.suspect]
    for name in names:
        good = as_codes(np.array(chosen.settings.good_flags or good_codes(ds.variables[name]))).tolist()
        chosen.flags[name] = good
        chosen.notes.append(f"quality: kept where {name} is {' or '.join(f'{flag:g}' for flag in good)}")


def _choose_errors(ds: xr.Dataset, chosen: RadarVariables) -> None:
    names = []
    for role, usual in _ERROR_NAMES.items():
        linked = ancillaries(ds, chosen.fields[role][0])
        marked = (name for name in linked if "standard_error" in standard_name(ds.variables[name]))
        names.append(find_variable(ds, usual) or next(marked, ""))
    if not all(names):
        return
    attrs = [ds.variables[name].attrs for name in names]
    factors = [si_factor(own.get("units"), "speed") for own in attrs]
    meaning = str(attrs[0].get("long_name")).lower()
    if "normali" in meaning or (str(attrs[0].get("units")) == "1" and "gdop" not in meaning):
        chosen.normalized_errors = tuple(names)
        limit = chosen.settings.max_normalized_error
        chosen.notes.append(
            f"quality: kept where the normalised errors {', '.join(names)} are at most {limit:g}"
        )
    elif factors[0] and factors[1]:
        chosen.fields |= {"u_error": (names[0], factors[0]), "v_error": (names[1], factors[1])}
        chosen.notes.append(f"errors: {', '.join(names)} in {attrs[0]['units']}")


def _choose_dilution(ds: xr.Dataset, chosen: RadarVariables) -> None:
    settings = chosen.settings
    east, north = find_variable(ds, ["dopx", "dilution_u"]), find_variable(ds, ["dopy", "dilution_v"])
    hdop, gdop = find_variable(ds, ["hdop"]), find_variable(ds, ["GDOP"])
    if east and north:
        chosen.fields |= {"dilution_u": (east, 1.0), "dilution_v": (north, 1.0)}
        chosen.dilution, chosen.dilution_limit = (east, north), quality.HFRNET_DILUTION
    if hdop:
        chosen.dilution, chosen.dilution_limit = (hdop,), quality.HFRNET_DILUTION
    elif gdop:
        attrs = ds.variables[gdop].attrs
        is_angle = si_factor(attrs.get("units"), "angle") == 1 or "angle" in str(attrs.get("long_name"))
        if is_angle or chosen.fields["u"][0].upper() == "UCUR":
            chosen.beam_angle, least = gdop, settings.min_beam_angle
            chosen.notes.append(
                f"quality: {gdop} is an angle, kept from {least:g} to {180 - least:g} degrees"
            )
        elif settings.max_dilution or not find_variable(ds, ["GDOP_QC"]):  # which holds the site's limit
            chosen.dilution, chosen.dilution_limit = (gdop,), quality.EUROPEAN_DILUTION
    if chosen.dilution:
        limit = settings.max_dilution or chosen.dilution_limit
        chosen.notes.append(
            f"quality: kept where the dilution ({', '.join(chosen.dilution)}) is at most {limit:g}"
        )
