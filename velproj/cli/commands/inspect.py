"""`velproj inspect`."""

from typing import Annotated

import typer


def command(
    url: Annotated[
        list[str],
        typer.Argument(help="Files, URLs or globs of any input; or a config, to see all its inputs."),
    ],
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="A key of the config section that reads these files, such as units=cm/s, positive=up, "
            "columns.u=east or 'bbox=[-76,36,-74,38]'. May be repeated.",
        ),
    ] = None,
    config: Annotated[
        str | None, typer.Option("--config", help="Read the files with the settings of this config.")
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option(
            "--as",
            metavar="KIND",
            help="Read the files as radar, bathymetry, density, stratification, wind, gauges, harmonics, "
            "stations, profiles or casts. Default: by their content.",
        ),
    ] = None,
    each: Annotated[bool, typer.Option("--each", help="Read each file alone.")] = False,
) -> None:
    """Say how files are read: format, variables, units, span, coverage, and what quality control dropped."""
    import sys
    import warnings

    from velproj.cli.settings import parse_settings
    from velproj.core.errors import VelprojError, VelprojWarning, redact
    from velproj.readers.inspection import find_inputs

    inputs = find_inputs(url, parse_settings(settings or []), config=config, kind=kind, each=each)
    refused = False
    for number, item in enumerate(inputs):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", VelprojWarning)
            try:
                lines = item.describe()
            except VelprojError as error:
                if len(inputs) == 1:
                    raise
                print(f"velproj: {error}", file=sys.stderr, flush=True)
                refused = True
                continue
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            if not any(message.partition(": ")[2][:60] in line for line in lines if ": " in message):
                lines.append(f"warning: {message}")
        print("\n" * bool(number) + redact("\n  ".join([item.title, *lines])), flush=True)
    raise typer.Exit(2 if refused else 0)
