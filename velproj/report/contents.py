"""What the report holds for each job: its facts, its tables and its figures."""

import functools
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from velproj.core.flags import DayStatus
from velproj.core.points import are_points
from velproj.core.variables.wind import CALM
from velproj.report import (
    check,
    climate,
    climate_summary,
    ensemble,
    estuary,
    points,
    profiles,
    snapshots,
    tides,
)
from velproj.report.drawing import NothingToDraw, group_of

_MOST_POINTS = 6  # that get a part of their own
_CURRENT = {"mean_u": "eastward", "mean_v": "northward"}


@dataclass(frozen=True)
class Panel:
    """One figure. `draw(tree, ax=...)` makes it."""

    draw: Callable[..., object]
    caption: str
    wide: bool = False


@dataclass(frozen=True)
class PageTable:
    """A table of text."""

    caption: str
    header: list[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class Part:
    """A headed part of the page."""

    title: str
    facts: dict[str, str] = field(default_factory=dict)
    panels: list[Panel] = field(default_factory=list)
    tables: list[PageTable] = field(default_factory=list)
    sentences: list[str] = field(default_factory=list)


def parts_of(tree: xr.DataTree) -> Iterator[Part]:
    """The parts for the groups that a store has."""
    makers = {
        "/radar": _coverage,
        "/climatology/projection": _climatology,
        "/projection": _surface,
        "/tides": _tides,
        "/eof": _eof,
        "/drag": _drag,
        "/profiles": _profiles,
        "/ensemble": _ensemble,
    }
    if "/radar" in tree.groups and are_points(tree["radar"].dims):
        yield _series(tree)
        yield from (_point(tree, at) for at in range(min(tree["radar"].sizes["point"], _MOST_POINTS)))
        makers = {"/eof": _eof_variance} | {
            group: makers[group] for group in ("/drag", "/profiles", "/ensemble")
        }
    yield from (make(tree) for group, make in makers.items() if group in tree.groups)
    current = check.current_checks(tree)
    yield from (_check(job, current.get(job)) for job in check.stored_checks(tree))


def _check(job: str, ds: xr.Dataset | None) -> Part:
    title = f"Is the {job} job's result real?"
    if ds is None:
        return Part(title, {"Out of date": "The results have changed since. Run `velproj check` again."})
    panels = [
        Panel(
            lambda _, ax: check.plot_twin(ds, ax),
            "The twin is synthetic. What varies in it is invented.",
            True,
        ),
        Panel(lambda _, ax: check.plot_nulls(ds, ax), "Inputs that are known to be wrong should do worse."),
    ]
    caption = (
        "The twin. Each cycle is the factor by which the result varies / the factor that the twin invents"
    )
    tables = [PageTable(caption, check.TWIN_HEADER, check.twin_rows(ds))]
    return Part(
        title,
        {"Checked": f"{ds.sizes['day']} days, {_span(ds['day'])}"},
        panels,
        tables,
        list(ds["finding"].values),
    )


def _panel(function: Callable[..., object], caption: str, wide: bool = False, **arguments: object) -> Panel:
    return Panel(functools.partial(function, **arguments), caption, wide)


def _span(times: xr.DataArray) -> str:
    return " to ".join(str(time).replace("T", " ") for time in times.values[[0, -1]].astype("M8[m]")) + " UTC"


def _median(values: xr.DataArray, form: str) -> str:
    known = values.values[np.isfinite(values.values)]
    return form.format(np.median(known)) if known.size else "none"


def _coverage(tree: xr.DataTree) -> Part:
    u = group_of(tree, "radar")["u"]
    facts = {
        "Record": _span(group_of(tree, "radar")["time"]),
        "Grid": f"{u.shape[1]} x {u.shape[2]} cells, {u.shape[0]:,} times",
    }
    panels = [_panel(climate.plot_coverage, "Vectors that passed quality control.")]
    if "/climatology/projection" in tree.groups:
        counts = group_of(tree, "climatology/projection")["slope_x_count_all"].values
        facts["Accepted samples"] = f"{counts.sum():,} in {np.count_nonzero(counts):,} cells"
        captions = {
            "fraction_accepted": "Projected samples that pass the screens.",
            "fraction_within_ekman_depths": "The modal method is sound only within two Ekman depths.",
        }
        panels += [_panel(climate.plot_climatology, words, variable=name) for name, words in captions.items()]
    if "/projection" in tree.groups:
        facts["Median fit residual"] = _median(group_of(tree, "projection")["eta_residual"], "{:.2f}")
        caption = "Slopes that are consistent from cell to cell fit one surface, and leave a small residual."
        panels.append(_panel(climate.plot_fit_quality, caption, wide=True))
    return Part("Radar coverage and quality", facts, panels)


def _series(tree: xr.DataTree) -> Part:
    ds = group_of(tree, "radar")
    count = ds.sizes["point"]
    shown = f", of which the first {_MOST_POINTS} are shown" if count > _MOST_POINTS else ""
    facts = {"Record": _span(ds["time"]), "Times": f"{ds.sizes['time']:,}", "Points": f"{count}{shown}"}
    rows = []
    if "/projection" in tree.groups:
        rows.append([tree["projection"].attrs["left_out"]])
        if json.loads(tree.attrs["velproj_settings"])["wind"].get("calm"):
            rows.append([CALM])
    return Part("Radar series", facts, tables=[PageTable("What is left out", [], rows)] if rows else [])


def _point(tree: xr.DataTree, at: int) -> Part:
    radar, tables = points.at_point(tree, "radar", at), []
    lat, lon = float(radar["lat"]), float(radar["lon"])
    facts = {"Vectors": f"{int(radar['u'].count()):,}"}

    def series(group: str, lines: dict[str, str], words: str, caption: str) -> Panel:
        return _panel(
            points.plot_point_series, caption, True, point=at, group=group, lines=lines, words=words
        )

    panels = [
        _panel(points.plot_point_coverage, "Vectors that passed quality control.", True, point=at),
        series("radar", {"u": "eastward", "v": "northward"}, "surface current", "As the radar measured it."),
    ]
    if "/projection" in tree.groups:
        ds = points.at_point(tree, "projection", at)
        facts |= {
            "Depth": f"{float(ds['depth']):g} m",
            "Projected samples": f"{int(ds['slope_x'].count()):,}",
        }
        panels += [
            series("projection", _CURRENT, "depth-mean current", "From the projection."),
            series("projection", {"dissipation": ""}, "dissipation", "Over the whole depth."),
            _panel(points.plot_point_profile, "The bands are one standard error.", point=at),
        ]
    if "/climatology/projection" in tree.groups:
        cycles = {
            "depth-mean current": _CURRENT,
            "sea-surface slope": {"slope_x": "eastward", "slope_y": "northward"},
            "bed stress": {"bed_stress_x": "eastward", "bed_stress_y": "northward"},
            "eddy viscosity": {"eddy_viscosity": ""},
            "dissipation": {"dissipation": ""},
        }
        panels += [
            _panel(points.plot_point_cycle, "Over the whole record.", point=at, lines=lines, words=words)
            for words, lines in cycles.items()
        ]
        panels, tables = panels + _summary_panels(tree, at), _summary_tables(tree, at)
    if "/tides" in tree.groups:
        tables.append(_ellipse_table(points.at_point(tree, "tides", at)))
    return Part(f"The point at {lon:.3f}°E, {lat:.3f}°N", facts, panels, tables)


def _summary_tables(tree: xr.DataTree, point: int | None) -> list[PageTable]:
    where = " in the median cell" if point is None else ""
    return [
        PageTable(
            f"Means over the whole record{where}",
            climate_summary.MEANS_HEADER,
            climate_summary.mean_rows(tree, point),
        ),
        PageTable(
            "What the screens found", climate_summary.SCREENS_HEADER, climate_summary.screen_rows(tree, point)
        ),
    ]


def _summary_panels(tree: xr.DataTree, point: int | None) -> list[Panel]:
    where = "The median cell of each. " if point is None else ""
    errors = f"{where}The bars are one standard error, of sampling and method together."
    panels = [
        _panel(climate_summary.plot_momentum_budget, errors, point=point),
        _panel(climate_summary.plot_energy_budget, errors, point=point),
    ]
    if climate_summary.has_anomalies(tree):
        caption = f"{where}A change in the radars shows as a trend too."
        panels.append(
            _panel(climate_summary.plot_anomalies, caption, True, variable="dissipation", point=point)
        )
    return panels


def _ellipse_table(ds: xr.Dataset) -> PageTable:
    frame = ds[["semi_major", "semi_minor", "inclination", "phase"]].reset_coords(drop=True).to_dataframe()
    rows = [
        [str(name), f"{100 * major:.1f}", f"{100 * minor:.1f}", f"{inclination:.0f}", f"{phase:.0f}"]
        for name, major, minor, inclination, phase in frame.dropna().nlargest(8, "semi_major").itertuples()
    ]
    header = ["constituent", "semi-major (cm/s)", "semi-minor (cm/s)", "inclination (°)", "phase (°)"]
    return PageTable("The largest tidal ellipses of the surface current", header, rows)


def _eof_variance(tree: xr.DataTree) -> Part:
    return Part("Complex EOFs", panels=[_panel(tides.plot_eof_variance, "Bars show the sampling error.")])


def _climatology(tree: xr.DataTree) -> Part:
    ds = group_of(tree, "climatology/projection")
    forms = {"slope_magnitude": "{:.2g}", "eddy_viscosity": "{:.2g} m²/s", "dissipation": "{:.2g} W/m²"}
    facts = {
        f"{name.replace('_', ' ').capitalize()}, median cell": _median(ds[f"{name}_mean_all"], form)
        for name, form in forms.items()
    }
    maps = [_panel(climate.plot_climatology, "Over the whole record.", variable=name) for name in forms]
    maps.append(_panel(climate.plot_climatology, "The surface that fits the mean slopes.", variable="eta"))
    caption = "The median cell, and the middle half of the cells."
    return Part(
        "Climatology",
        facts,
        maps
        + [_panel(climate.plot_seasonal_cycle, caption, variable=name) for name in forms]
        + _summary_panels(tree, None),
        _summary_tables(tree, None),
    )


def _surface(tree: xr.DataTree) -> Part:
    try:
        time = snapshots.well_covered_time(tree)
    except NothingToDraw:
        time = None  # each figure says so for itself
    panels = [
        _panel(
            snapshots.plot_sea_surface,
            "Each connected patch has zero mean. Arrows are the radar's currents.",
            time=time,
        ),
        _panel(snapshots.plot_surface_error, "Marmorino et al. (2004) accept errors up to 0.8.", time=time),
        _panel(
            snapshots.plot_section,
            "Along the row of the grid that has the most results.",
            wide=True,
            time=time,
        ),
        _panel(
            snapshots.plot_energy_budget,
            "Tendency + flux divergence = pressure work + wind work - dissipation + residual.",
            wide=True,
            time=time,
        ),
    ]
    return Part("Sea surface, currents and energy", panels=panels)


def _tides(tree: xr.DataTree) -> Part:
    ds = group_of(tree, "tides")
    names = [str(name) for name in ds["constituent"].values]
    sizes = ds["semi_major"].transpose("constituent", ...).values.reshape(len(names), -1)
    typical = [np.median(row[np.isfinite(row)]) if np.isfinite(row).any() else 0 for row in sizes]
    ranked = sorted(zip(typical, names, strict=True), reverse=True)
    facts = {
        f"{name} semi-major axis, median cell": f"{100 * size:.1f} cm/s" for size, name in ranked[:5] if size
    }
    caption = "The spoke is the current when the equilibrium tide peaks at Greenwich."
    return Part(
        "Tides",
        facts,
        [_panel(tides.plot_tidal_ellipses, caption, constituent=name) for _, name in ranked[:3]],
    )


def _eof(tree: xr.DataTree) -> Part:
    modes = range(1, min(group_of(tree, "eof").sizes["mode"], 2) + 1)
    caption = "The pattern turns and swells as a whole with its complex amplitude."
    panels = [_panel(tides.plot_eof, caption, mode=mode) for mode in modes]
    return Part(
        "Complex EOFs", panels=[*panels, _panel(tides.plot_eof_variance, "Bars show the sampling error.")]
    )


def _drag(tree: xr.DataTree) -> Part:
    ds = group_of(tree, "drag")
    status = ds["status"].values
    good = ds["drag_coefficient"].sel(reference_depth=10).where(status == DayStatus.GOOD)
    counts = {state.name.lower().replace("_", " "): np.count_nonzero(status == state) for state in DayStatus}
    facts = {
        "Record": _span(ds["time"]),
        "Days": ", ".join(f"{count} {name}" for name, count in counts.items() if count),
        "Drag coefficient at 10 m, median good day": _median(good, "{:.2e}"),
    }
    skill = ds[
        [
            "assimilated",
            "drives_mouth",
            "rms",
            "relative_error",
            "correlation",
            "rms_constant_drag",
            "rms_first_guess",
        ]
    ]
    gauges = [
        skill.isel(station=index).compute() for index in np.argsort(-ds["assimilated"].values, kind="stable")
    ]
    panels = [
        _panel(estuary.plot_drag, "Bars are one standard error.", wide=True),
        _panel(estuary.plot_spring_neap, "Bars are one standard error."),
        *(
            _panel(
                estuary.plot_cotidal,
                "Filled gauges are assimilated. The sea outside the model is drawn as land.",
                constituent=name,
            )
            for name in ("M2", "K1")
        ),
        _panel(
            estuary.plot_wind, "Observed wind is the first guess of a fit, where there is one.", wide=True
        ),
    ]
    for assimilated in (1, 0):
        scored = [
            gauge for gauge in gauges if gauge["assimilated"] == assimilated and np.isfinite(gauge["rms"])
        ]
        scored.sort(key=lambda gauge: float(gauge["rms"]))
        shown = (
            {"The best fit of its kind.": scored[0], "The worst fit of its kind.": scored[-1]}
            if scored
            else {}
        )
        for caption, gauge in list(shown.items())[: len(scored)]:
            panels.append(
                _panel(estuary.plot_water_level, caption, wide=True, station=str(gauge["station"].values))
            )
    header = [
        "station",
        "role",
        "rms (cm)",
        "E (%)",
        "correlation",
        "rms, fixed drag (cm)",
        "rms, first guess (cm)",
    ]
    table = PageTable(
        "Skill at the gauges, beside two models that are not fitted", header, list(map(_skill_row, gauges))
    )
    return Part("Bottom drag from tide gauges", facts, panels, [table])


def _skill_row(gauge: xr.Dataset) -> list[str]:
    role = (
        "assimilated" if gauge["assimilated"] else "drives the mouth" if gauge["drives_mouth"] else "compared"
    )
    scores = [
        (100 * gauge["rms"], 1),
        (gauge["relative_error"], 2),
        (gauge["correlation"], 3),
        (100 * gauge["rms_constant_drag"], 1),
        (100 * gauge["rms_first_guess"], 1),
    ]
    numbers = [f"{float(score):.{digits}f}" if np.isfinite(score) else "" for score, digits in scores]
    return [estuary.station_label(gauge), role, *numbers]


def _ensemble(tree: xr.DataTree) -> Part:
    ds, budgets = group_of(tree, "ensemble"), ensemble.current_budgets(tree)
    facts = {"Members used": f"{int(ds['member_used'].sum())} of {ds.sizes['member']}"}
    for budget in budgets:
        error = f" ± {budget.total:.2g}" if np.isfinite(budget.total) else ""
        facts[budget.headline.label[0].upper() + budget.headline.label[1:]] = f"{budget.value:.3g}{error}"
    if len(budgets) < len(ensemble.error_budgets(ds)):
        facts["Out of date"] = "Some results have changed since the ensemble ran, and are not shown"
    caption = "The bands are one standard error."
    rows = [row for budget in budgets for row in ensemble.budget_rows(budget)]
    tables = [
        PageTable("Where the errors come from. They add as squares", ensemble.BUDGET_HEADER, rows),
        PageTable("The members", ensemble.MEMBERS_HEADER, ensemble.member_rows(ds)),
    ]
    panels = [_panel(ensemble.plot_members, caption, budget=budget) for budget in budgets]
    return Part("Ensemble and total errors", facts, panels, [table for table in tables if table.rows])


def _profiles(tree: xr.DataTree) -> Part:
    ds = group_of(tree, "profiles")
    used, observed = int(ds["window_profile_count"].sum()), int((ds["ping_count"] > 0).sum())
    facts = {
        "Record": _span(ds["time"]),
        "Profiles in the window means": f"{used:,} of {observed:,}",
        "Median relative error of the fit": _median(ds["relative_error"], "{:.2f}"),
    }
    if "window_status" in ds:
        flagged, windows = (
            int(profiles.flagged_windows(ds).sum()),
            int((ds["window_profile_count"] > 0).sum()),
        )
        facts["Windows that pass their tests"] = f"{windows - flagged:,} of {windows:,}"
    panels = [
        _panel(
            profiles.plot_viscosity_profile, "KPP needs a mixed-layer depth, from CTD casts or the config."
        ),
        _panel(profiles.plot_viscosity_series, "Windows with no accepted profile are blank.", wide=True),
    ]
    return Part("Eddy viscosity from ADCP profiles", facts, panels)
