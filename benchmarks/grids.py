"""Reading grids: memory for a box of HFRNet's largest grid, planning a large archive, and sampling depths.

The files are synthetic, in the producers' layouts. Run with `python -m benchmarks.grids`.
"""

import multiprocessing
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
from matplotlib.tri import LinearTriInterpolator, Triangulation

from benchmarks.harness import best_time, report
from velproj.kernels.triangles import interpolate_triangles
from velproj.readers.bathymetry import open_bathymetry
from velproj.readers.files import SourceFile, find_files
from velproj.readers.radar import open_radar, plan_mosaic, scan_file
from velproj.settings.radar import RadarSettings

ROWS, COLUMNS = 1380, 2103
BOX = (-76.0, 36.0, -74.0, 38.0)
FIELDS = {"u": 30, "v": -20, "dopx": 40, "dopy": 50, "hdop": 64}
HOURS = 100


def write_hfrnet(folder: Path, hours: int) -> list[Path]:
    """Hourly files with each field as one compressed chunk, as HFRNet writes them."""
    paths = [folder / f"{hour:04}_hfr_usegc_2km_rtv_uwls_NDBC.nc" for hour in range(hours)]
    with netCDF4.Dataset(paths[0], "w", format="NETCDF4_CLASSIC") as file:
        for name, values, units in (
            ("time", [0], "seconds since 2021-01-01"),
            ("lat", np.linspace(21.7, 46.5, ROWS), "degrees_north"),
            ("lon", np.linspace(-97.9, -57.2, COLUMNS), "degrees_east"),
        ):
            file.createDimension(name, len(values))
            axis = file.createVariable(name, "i4" if name == "time" else "f4", name)
            axis[:], axis.units = values, units
        for name, value in FIELDS.items():
            field = file.createVariable(
                name,
                "i2",
                ("time", "lat", "lon"),
                zlib=True,
                fill_value=-32767,
                chunksizes=(1, ROWS, COLUMNS),
            )
            field[0, 700:1000, 1100:1300] = value
            field.setncatts({"scale_factor": np.float32(0.01), "units": "m s-1" if name in "uv" else "1"})
    for hour, path in enumerate(paths[1:], 1):
        path.write_bytes(paths[0].read_bytes())
        with netCDF4.Dataset(path, "a") as file:
            file["time"][0] = 3600 * hour
    return paths


def write_gebco(path: Path) -> int:
    """A global file at 15 seconds, written only around the box. Returns the bytes of its full array."""
    with netCDF4.Dataset(path, "w") as file:
        for name, half in (("lat", 90), ("lon", 180)):
            file.createDimension(name, 480 * half)
            file.createVariable(name, "f8", name)[:] = (np.arange(480 * half) + 0.5) / 240 - half
        elevation = file.createVariable("elevation", "i2", ("lat", "lon"), zlib=True, chunksizes=(1350, 2700))
        elevation.units = "m"
        elevation[30000:31000, 24500:26000] = -40
        return 2 * elevation.size


def _peak() -> int:
    if sys.platform == "linux":  # there, ru_maxrss starts at the parent's size
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _measure(small: Path, paths: list[Path], is_radar: bool) -> tuple[int, int]:
    open_bathymetry(small, bbox=(-75.0, 37.0, -74.9, 37.1))  # loads the libraries
    before = _peak()
    ds = open_radar(paths, bbox=BOX, lazy=False) if is_radar else open_bathymetry(paths, bbox=BOX)
    return _peak() - before, ds.nbytes


def peak_growth(small: Path, paths: list[Path], is_radar: bool) -> tuple[int, int]:
    """How far reading the box raises a fresh process's peak resident memory, and the size of the result."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, small, paths, is_radar).result()


def memory(folder: Path, paths: list[Path]) -> None:
    small = folder / "small.nc"
    with netCDF4.Dataset(small, "w") as file:
        for name, values in (("lat", [37.0, 37.1]), ("lon", [-75.0, -74.9])):
            file.createDimension(name, 2)
            file.createVariable(name, "f8", name)[:] = values
        file.createVariable("elevation", "f4", ("lat", "lon"))[:] = -5
    (few, few_bytes), (many, many_bytes) = (
        peak_growth(small, part, True) for part in (paths[: HOURS // 10], paths)
    )
    whole = ROWS * COLUMNS * 4 * 4 * HOURS  # four float32 fields
    print(
        f"HFRNet box, {HOURS} hours: peak grows {many / 1e6:.0f} MB for a result of {many_bytes / 1e6:.0f} MB"
    )
    report("HFRNet box: memory over that of the grid times the hours", many / whole, at_most=0.05)
    report(
        "HFRNet box: memory for each further hour over the box's own",
        (many - few) / (many_bytes - few_bytes),
        at_most=2,
    )
    size = write_gebco(folder / "gebco.nc")
    report(
        "GEBCO box: memory over that of the global array",
        peak_growth(small, [folder / "gebco.nc"], False)[0] / size,
        at_most=0.01,
    )


def planning(path: Path) -> None:
    settings = RadarSettings(url=path, bbox=BOX)
    (file,) = find_files(path)
    scan = scan_file(file, settings)
    stamps = (scan.first + 3600 * np.random.default_rng(0).permutation(100_000)).tolist()
    scans = {SourceFile(f"{stamp}.nc"): replace(scan, first=stamp, last=stamp) for stamp in stamps}
    seconds = best_time(lambda: plan_mosaic(scans, settings))
    print(f"planning 100,000 files: {seconds:.2f} s")
    report("planning 100,000 files over scanning one", seconds / best_time(lambda: scan_file(file, settings)))


def sampling() -> None:
    random = np.random.default_rng(0)
    nodes, values, points = random.random((30_000, 2)), random.random(30_000), random.random((1_000_000, 2))
    triangles = Triangulation(*nodes.T).triangles
    own = best_time(lambda: interpolate_triangles(nodes, triangles, values, points), 2)
    peer = best_time(lambda: LinearTriInterpolator(Triangulation(*nodes.T, triangles), values)(*points.T), 2)
    print(f"depth at a million points of a mesh: {own:.2f} s")
    report("depth at a million points: speed over matplotlib's", peer / own)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        paths = write_hfrnet(Path(folder), HOURS)
        memory(Path(folder), paths)
        planning(paths[0])
    sampling()


if __name__ == "__main__":
    main()
