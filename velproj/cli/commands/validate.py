"""`velproj validate`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

Texts = list[str] | None


def command(
    profiles: Annotated[
        list[str] | None,
        typer.Argument(metavar="[ADCP]...", help="One mooring's or one ship's files: paths, URLs or globs."),
    ] = None,
    store: Annotated[
        str | None,
        typer.Option(
            "--store",
            metavar="STORE",
            help="A store, or its config. Its own result is scored, and its radar is the surface current "
            "for the methods, with its wind and settings. Default: the ADCP's top level.",
        ),
    ] = None,
    method: Annotated[
        Texts,
        typer.Option(
            metavar="NAME", help="modal, column or turbulent. Default: all three, or column with --calibrate."
        ),
    ] = None,
    settings: Annotated[
        Texts, typer.Option("--set", metavar="KEY=VALUE", help="A key of [projection]. May be repeated.")
    ] = None,
    config: Annotated[
        str | None,
        typer.Option(
            "--config", metavar="CONFIG", help="Read files by this config's [profiles], [wind] and [gauges]."
        ),
    ] = None,
    wind: Annotated[
        str | None, typer.Option(metavar="URL", help="Wind files, if the ADCP has no stress.")
    ] = None,
    wind_height: Annotated[float | None, typer.Option(help="Height of the anemometer, m.")] = None,
    calm: Annotated[bool, typer.Option("--calm", help="Say that there was no wind.")] = False,
    casts: Annotated[
        Texts,
        typer.Option(
            metavar="URL",
            help="CTD casts for the turbulent method, which may be the ADCP's own file. Default: it fits "
            "the stratification, as it does under a radar.",
        ),
    ] = None,
    water_depth: Annotated[float | None, typer.Option(help="Water depth at the mooring, m.")] = None,
    lat: Annotated[float | None, typer.Option(help="Latitude of the mooring.")] = None,
    lon: Annotated[float | None, typer.Option(help="Longitude of the mooring.")] = None,
    margin: Annotated[str, typer.Option(help="Time left out at each end of the record.")] = "6h",
    calibrate: Annotated[
        bool, typer.Option("--calibrate", help="Fit roughness and mixing, and score them on data left out.")
    ] = False,
    viscosity: Annotated[
        bool, typer.Option("--viscosity", help="Also set the ADCP's own viscosity beside each method's.")
    ] = False,
    folds: Annotated[int, typer.Option(help="Stretches of time that calibration leaves out in turn.")] = 3,
    gauges: Annotated[
        Texts,
        typer.Option(metavar="URL", help="Gauge files, to score the store's sea surface. May be repeated."),
    ] = None,
    stations: Annotated[
        str | None, typer.Option(metavar="URL", help="The gauges' table of id, lat, lon.")
    ] = None,
    pair: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="ID ID", help="The two gauges to use, if there are more."),
    ] = None,
    max_distance_km: Annotated[
        float, typer.Option(help="Furthest from a mooring or gauge to its cell, km.")
    ] = 10.0,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Save the scores and series as NetCDF."),
    ] = None,
) -> None:
    """Score the projection against an ADCP, or the sea surface against two gauges.

    \b
    velproj validate mooring.nc
    velproj validate mooring.nc --store shelf.zarr --calibrate
    velproj validate ship.nc --store shelf.zarr --viscosity
    velproj validate --store shelf.zarr --gauges "levels/*.csv" --stations stations.csv
    """
    from velproj.analysis.validation import calibrate_mixing, validate_profiles, validate_surface
    from velproj.analysis.validation.currents import METHODS
    from velproj.cli import validation_inputs as inputs
    from velproj.cli import validation_tables as tables
    from velproj.cli.console import show_log
    from velproj.core.errors import ConfigError
    from velproj.store.store import locate_store

    show_log()
    if output is not None and (output.is_dir() or not output.parent.is_dir()):
        raise ConfigError(f"--output {output}: give the name of a file in a folder that exists.")
    stored = locate_store(store) if store else None
    options = inputs.projection_options(settings or [])

    if gauges or pair:
        if stored is None or profiles or calibrate or method or options or casts or viscosity:
            raise ConfigError(
                "Gauges score a store as it is: give --store, and no ADCP, --method, --set, --casts, "
                "--viscosity or --calibrate."
            )
        lowpass = inputs.stored_settings(stored).lowpass
        maps = stored.open("projection")
        levels = inputs.read_levels(gauges, stations, config, maps)
        result = validate_surface(maps, levels, pair=pair, lowpass=lowpass, max_distance_km=max_distance_km)
        tables.print_levels(result)
    else:
        mooring = inputs.read_mooring(profiles, config, water_depth, lat, lon)
        methods = list(dict.fromkeys(method or (["column"] if calibrate else METHODS)))
        if stored is None:
            inputs.require_site(mooring)
            surface = None
            mooring = inputs.with_wind(
                mooring, inputs.wind_settings(config, wind, wind_height, calm), mooring
            )
        else:
            surface = inputs.radar_maps(stored, mooring)
            surface = inputs.with_wind(surface, inputs.wind_settings(None, wind, wind_height, calm), mooring)
            options = inputs.inherited_settings(stored, methods) | options
        options |= {"surface": surface, "margin": margin, "casts": inputs.read_casts(casts, config)}
        options["max_distance_km"] = max_distance_km
        if not calibrate:
            options["projected"] = stored and partial(inputs.stored_projection, stored)
            result = validate_profiles(mooring, methods=methods, viscosity=viscosity, **options)
        elif viscosity:
            raise ConfigError("Give either --calibrate or --viscosity.")
        elif len(methods) == 1:
            result = calibrate_mixing(mooring, method=methods[0], folds=folds, **options)
        else:
            raise ConfigError("--calibrate fits one method at a time. Give --method once.")
        tables.print_currents(result)
        if viscosity:
            tables.print_viscosity(result)
        if calibrate:
            tables.print_calibration(result, methods[0])

    if output is not None:
        try:
            result.to_netcdf(output)
        except OSError as error:
            raise ConfigError(f"--output {output} cannot be written: {error}.") from None
