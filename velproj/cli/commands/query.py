"""`velproj query`."""

import sys
from pathlib import Path
from typing import Annotated, TextIO

import typer

from velproj.core.errors import ConfigError, check_option

_FORMATS = {".csv": "csv", ".nc": "netcdf"}


def command(
    store: Annotated[str, typer.Argument(help="The store's path or URL, or a config that names it.")],
    group: Annotated[
        str | None, typer.Option(help="Such as drag or climatology/projection. Default: the first that fits.")
    ] = None,
    point: Annotated[str | None, typer.Option(metavar="LON,LAT", help="The cell at this place.")] = None,
    bbox: Annotated[str | None, typer.Option(metavar="W,S,E,N", help="The cells in this box.")] = None,
    station: Annotated[list[str] | None, typer.Option(metavar="ID", help="May be repeated.")] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="The first time, in UTC.")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="The last time, not included.")] = None,
    variables: Annotated[str | None, typer.Option(metavar="A,B", help="Only these variables.")] = None,
    profile: Annotated[
        str | None, typer.Option(metavar="TIME", help="The current profile at --point at this time.")
    ] = None,
    minus: Annotated[
        str | None, typer.Option(metavar="LON,LAT", help="The sea level at --point less that at this place.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write a .csv or .nc file.")
    ] = None,
    form: Annotated[
        str | None,
        typer.Option("--format", metavar="table|csv|netcdf", help="Default: from --output's ending."),
    ] = None,
) -> None:
    """Print or save a point, box, station or period of a store.

    For example: velproj query results.zarr --point -75.1,37.0 --start 2021-02-01 -o series.csv
    """
    form = form or (_FORMATS.get(output.suffix.lower()) if output else "table")
    if form is None:
        raise ConfigError(f"{output}: end the name in .csv or .nc, or give --format.")
    check_option("--format", form, ("table", "csv", "netcdf"))
    if form == "netcdf" and output is None:
        raise ConfigError("NetCDF needs a file: give --output FILE.nc.")
    place = _numbers(point, "--point", "LON,LAT")
    if (profile or minus) and (place is None or group or bbox or station or variables or (profile and minus)):
        raise ConfigError(
            "--profile and --minus each go with --point, and with no other choice of place or data."
        )
    if profile and (start or end):
        raise ConfigError("--profile names its own time: leave out --start and --end.")

    from velproj.query.profiles import current_profile
    from velproj.query.selection import open_store, stored_level_difference
    from velproj.report import export

    names = [name.strip() for name in variables.split(",")] if variables else None
    if place and profile:
        ds = current_profile(store, place, profile)[["u_profile", "v_profile"]]
    elif place and (other := _numbers(minus, "--minus", "LON,LAT")):
        ds = stored_level_difference(store, place, other, start, end)
    else:
        box = _numbers(bbox, "--bbox", "W,S,E,N")
        ds = open_store(
            store,
            group,
            point=place,
            bbox=box,
            station=station or None,
            start=start,
            end=end,
            variables=names or [],
        )
        if station and not names:
            ds = ds[[name for name, item in ds.data_vars.items() if "station" in item.dims]]
        elif (place or box) and not names:
            ds = ds[[name for name, item in ds.data_vars.items() if "lat" in item.coords]]

    if form != "netcdf":
        ds = export.tabular(ds, chosen=bool(names))

    def write_text(stream: TextIO, all_columns: bool) -> None:
        if form == "csv":
            export.write_csv(ds, stream)
        else:
            print(export.table_text(ds, all_columns), file=stream)

    if output is None:
        write_text(sys.stdout, bool(names))
        return
    with export.replacing(output) as partial:
        if form == "netcdf":
            export.write_netcdf(ds, partial)
        else:
            with partial.open("w", encoding="utf-8", newline="") as stream:
                write_text(stream, True)
    print(f"Wrote {output}")


def _numbers(text: str | None, option: str, form: str) -> list[float] | None:
    if text is None:
        return None
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != form.count(",") + 1:
        raise ConfigError(f"{option} {text!r} is not of the form {form}, in degrees with commas between.")
    return numbers
