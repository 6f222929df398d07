"""On real data: how well a surface fits radar slopes, and what calibration gains on data left out."""

from pathlib import Path

import numpy as np
import xarray as xr
from scipy import ndimage

from velproj.analysis.projection import project
from velproj.analysis.surface import fit_surface
from velproj.analysis.validation import calibrate_mixing
from velproj.analysis.wind import wind_at
from velproj.readers.bathymetry import depth_at
from velproj.readers.radar import open_radar
from velproj.settings.bathymetry import BathymetrySettings
from velproj.settings.wind import WindSettings

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def mid_atlantic_slopes(data: Path) -> xr.Dataset:
    """The modal projection of 13 hours of MARACOOS totals, in water up to 40 m deep."""
    ds = open_radar(f"{data}/radar/maracoos-2018/**/*.nc").compute()
    lat, lon = xr.broadcast(ds["lat"], ds["lon"])
    mesh = BathymetrySettings(url=data / "bathymetry/atlantic-ec95d.grd")
    buoy = WindSettings(url=data / "wind/ndbc-44014/44014h2018.txt.gz", height=5)
    ds["depth"] = lat.dims, depth_at(mesh, lat.values, lon.values)
    return project(ds.assign(wind_at(buoy, ds["time"], 36.6, -74.8).data_vars), max_depth=40)


def median_rms(maps: np.ndarray, chosen: np.ndarray) -> float:
    return float(np.median(np.sqrt(np.nanmean(np.where(chosen, maps, np.nan) ** 2, axis=(1, 2)))))


def main() -> None:
    if not DATA.is_dir():
        print(f"Skipped: real data not found at {DATA}")
        return
    slopes = mid_atlantic_slopes(DATA)
    for stencil in ("adjacent", "centred"):
        fitted = fit_surface(slopes, stencil=stencil)
        errors = fitted["eta_relative_error"].values
        inner = np.array([ndimage.binary_erosion(np.isfinite(one)) for one in errors])
        print(
            f"{stencil}: {np.isfinite(errors).sum() / len(errors):.0f} cells, "
            f"median residual {float(fitted['eta_residual'].median()):.2f}, "
            f"inner cells {median_rms(errors, inner):.2f}, "
            f"edge cells {median_rms(errors, ~inner):.2f}, "
            f"over 0.8 {(errors > 0.8).sum() / np.isfinite(errors).sum():.0%}"
        )
    for path in sorted((DATA / "moorings").glob("*.nc")):
        if path.stem.endswith("-dissipation"):  # shear probes, with no currents
            continue
        result = calibrate_mixing(xr.load_dataset(path))
        errors = (100 * result["overall_rms_error"]).to_series().round(1).to_dict()
        values = {
            name: float(f"{value:.2g}") for name, value in result["calibrated_value"].to_series().items()
        }
        print(f"{path.stem}: rms error in cm/s {errors}, fitted {values}", flush=True)


if __name__ == "__main__":
    main()
