"""What `velproj validate` prints."""

import xarray as xr

from velproj.cli.console import print_table

# Each score's heading, factor from SI, and decimals.
_COLUMNS = {
    "rms_error": ("rms cm/s", 100, 1),
    "speed_bias": ("speed bias", 100, 1),
    "speed_rms_error": ("speed rms", 100, 1),
    "direction_rms_error": ("direction rms deg", 1, 0),
    "correlation": ("correlation", 1, 2),
    "veering": ("veering deg", 1, 0),
}


def print_currents(result: xr.Dataset) -> None:
    """The scores of each method by depth, then over all depths."""
    headings = [heading for heading, _, _ in _COLUMNS.values()]
    methods = result["estimator"].values
    level = result["count"].dims[0]

    def cells(scores: xr.Dataset, prefix: str = "") -> list[str]:
        return [
            f"{factor * float(scores[prefix + name]):.{digits}f}"
            for name, (_, factor, digits) in _COLUMNS.items()
        ]

    levels = [result.isel({level: index}) for index, count in enumerate(result["count"].values) if count]
    print_table(
        ["method", "depth m", *headings, "samples"],
        (
            [method, f"{float(one['level_depth']):.1f}", *cells(one.sel(estimator=method)), int(one["count"])]
            for method in methods
            for one in levels
        ),
    )
    print(f"\nOver all depths, {int(result['overall_count']):,} samples:")
    errors = result["overall_rms_error"]
    ratios = (errors / errors.sel(estimator="copy")).values
    print_table(
        ["method", *headings, "rms / copy's"],
        (
            [method, *cells(result.sel(estimator=method), "overall_"), f"{ratio:.2f}"]
            for method, ratio in zip(methods, ratios, strict=True)
        ),
    )
    print("`copy` is the surface current at every depth; `linear` falls from it to zero at the bed.")
    if "stored" in methods:
        print("`stored` is the store's own result, with its advection. The methods take each cell alone.")
    if "time" in getattr(result.coords.get("lat"), "dims", ()):
        print("The ship was followed from cell to cell. Its currents are not filtered.")


def print_viscosity(result: xr.Dataset) -> None:
    """The profiler's viscosity beside each method's, by depth and as a mean."""
    if not (count := int(result["viscosity_count"])):
        return

    def cell(value: xr.DataArray, form: str = "{:.3g}", factor: float = 1e4) -> str:
        return form.format(factor * float(value)) if value.notnull() else "-"

    print(f"\nEddy viscosity in cm2/s, at the {count:,} times at which the ADCP's passes its tests:")
    result = result.dropna("estimator", subset=["viscosity_ratio"])
    methods = [result.sel(estimator=name) for name in result["estimator"].values]
    rows = [
        [
            f"at {-z:.1f} m",
            cell(found),
            *(cell(one["viscosity_estimated"].sel(viscosity_z=z)) for one in methods),
        ]
        for z, found in zip(result["viscosity_z"].values, result["viscosity_observed"], strict=True)
        if found.notnull()
    ]
    rows += [
        [
            "mean",
            cell(result["mean_viscosity_observed"]),
            *(cell(one["mean_viscosity_estimated"]) for one in methods),
        ],
        ["over the ADCP's", "", *(cell(one["viscosity_ratio"], "{:.2f}", 1) for one in methods)],
        ["correlation", "", *(cell(one["viscosity_correlation"], "{:.2f}", 1) for one in methods)],
    ]
    print_table(["", "ADCP", *result["estimator"].values], rows)


def print_calibration(result: xr.Dataset, method: str) -> None:
    """The fitted settings, and whether they did better on data that they were not fitted to."""
    print("`calibrated` is scored only on data left out of its fit.\n")
    settings = [result.sel(setting=name) for name in result["setting"].values]
    print_table(
        ["setting", "before", "fitted", "with each fold left out"],
        (
            [
                one["setting"].item(),
                f"{float(one['starting_value']):.3g}",
                f"{float(one['calibrated_value']):.3g}",
                ", ".join(f"{value:.3g}" for value in one["fold_value"].values),
            ]
            for one in settings
        ),
    )
    before, after = (
        100 * float(result["overall_rms_error"].sel(estimator=name)) for name in (method, "calibrated")
    )
    if after >= before:
        print(
            f"\nOn data left out, the error is {after:.1f} cm/s and was {before:.1f}. Keep the old settings."
        )
        return
    print(
        f"\nOn data left out, the error falls from {before:.1f} to {after:.1f} cm/s. To use these settings:\n"
    )
    print(f'[projection]\nmethod = "{method}"')
    for one in settings:
        print(f"{one['setting'].item()} = {float(one['calibrated_value']):.3g}")


def print_levels(result: xr.Dataset) -> None:
    """The scores of the fitted level difference."""
    first, second = result["station"].values
    near = " and ".join(f"{distance / 1e3:.1f}" for distance in result["cell_distance"].values)
    print(
        f"Level at {first} less {second}, about its mean, at {int(result['count']):,} times. The cells are "
        f"{result.attrs['separation'] / 1e3:.1f} km apart, and {near} km from the gauges."
    )
    rows = {
        "level_rms_observed": ("rms observed, cm", 100),
        "level_rms_error": ("rms error, cm", 100),
        "level_correlation": ("correlation", 1),
        "level_gain": ("gain", 1),
        "fraction_within_error": ("fraction within the error bar", 1),
        "m2_amplitude_observed": ("M2 observed, cm", 100),
        "m2_amplitude_fitted": ("M2 fitted, cm", 100),
        "m2_phase_lag": ("M2 lag, degrees", 1),
    }
    print_table(
        ["score", "value"],
        ([label, f"{factor * float(result[name]):.2f}"] for name, (label, factor) in rows.items()),
    )
