"""The accuracy figures of docs/profiles.md: synthetic twins over many seeds, then the real moorings."""

from pathlib import Path

import numpy as np

from benchmarks.profiles import twin
from velproj.analysis.profiles import average_viscosity, compare_mixing, retrieve_viscosity
from velproj.core.flags import ProfileStatus, meanings
from velproj.readers.casts import open_casts
from velproj.readers.profiles import open_profiles

MOORINGS = Path(__file__).resolve().parents[2] / "shared" / "data" / "moorings"
TRIALS = 100
AFTER = {"background": "after"}
LINEAR, CUBIC = {"background_degree": 1}, {"background_degree": 3}

# Mixed layer, top bin, bin size and last bin in m; options; the other current in m/s, as east + i north:
# its mean, and its change from the base to the surface.
TWINS = [
    *((17, 1, 0.5, 30, options, 0, 0) for options in ({}, AFTER)),
    (12, 1, 0.5, 30, {}, 0, 0),
    (30, 2, 1, 50, {}, 0, 0),
    (20, 4, 0.5, 30, {}, 0, 0),
    (20, 6, 1, 40, {}, 0, 0),
    *((25, 1, 1, 15, options, 0, 0) for options in ({}, LINEAR)),
    *((17, 1, 0.5, 30, options, 0.1, 0) for options in ({}, CUBIC, AFTER)),
    (17, 1, 0.5, 30, AFTER, -0.1j, 0),
    *((17, 1, 0.5, 30, options, 0, -0.1) for options in ({}, LINEAR, AFTER)),
]


def twins() -> None:
    print(f"Rms error over the mixed layer of the mean of 12 profiles, in {TRIALS} trials")
    for seed, (layer, top, step, base, options, drift, shear) in enumerate(TWINS):
        depth = np.arange(top, base + step / 2, step)
        ds = twin(depth, 12 * TRIALS, layer, seed)
        other = drift + shear * (0.5 - depth / base) + 0j
        fit = retrieve_viscosity(ds.assign(u=ds["u"] + other.real, v=ds["v"] + other.imag), **options)
        found = fit["eddy_viscosity"].values
        mean, truth = (
            found.reshape(TRIALS, 12, -1).mean(axis=1)[:, depth <= layer],
            ds["truth"].values[depth <= layer],
        )
        errors = np.sqrt(((mean - truth) ** 2).mean(axis=1) / (truth**2).mean())
        print(
            f"layer {layer} m, bins of {step} m from {top} to {base} m, current {drift} and "
            f"shear {shear} m/s, {options}: mean {errors.mean():.0%}, worst {errors.max():.0%}, "
            f"flagged {(fit['status'].values != 1).mean():.0%}"
        )


def moorings() -> None:
    print("Medians over the 12-hour windows that have at least 6 accepted profiles")
    for name in ("vida", "obsea-winter", "obsea-summer", "bornholm"):
        ds = open_profiles(MOORINGS / f"{name}.nc")
        casts = open_casts(MOORINGS / f"{name}.nc") if name == "bornholm" else None
        for options in ({}, AFTER):
            fit = retrieve_viscosity(ds, **options)
            windy = fit["status"].values[(fit["status"].values & ProfileStatus.WEAK_WIND) == 0]
            mean = average_viscosity(fit, window="12h")
            table = compare_mixing(mean, casts=casts, mixed_layer_depth=float(ds["depth"].mean()))
            table = table.isel(window=table["profile_count"].values >= 6)
            flags = ", ".join(
                f"{flag} {((windy & ProfileStatus[flag.upper()]) > 0).mean():.0%}"
                for flag in list(meanings(ProfileStatus))[-3:]
            )
            print(f"{name} {options}: {windy.size} of {ds.sizes['time']} profiles have wind; {flags}")
            scores = {
                key: float(array.median())
                for key, array in table.items()
                if array.ndim == 1 and array.count()
            }
            shown = [
                key for key in scores if key.endswith(("error", "ratio", "angle", "layer_viscosity", "depth"))
            ]
            print(f"  {table.sizes['window']} windows:", *(f"{key} {scores[key]:.2g};" for key in shown))


if __name__ == "__main__":
    twins()
    if MOORINGS.is_dir():
        moorings()
