"""The arguments of the commands that run a config."""

from typing import Annotated

import typer

ConfigPath = Annotated[str, typer.Argument(help="The TOML config: a path or a URL.")]
Workers = Annotated[int | None, typer.Option(help="Size of the local cluster. Default: one a core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler, not a local cluster.")
]
Verbose = Annotated[bool, typer.Option("--verbose", help="Show the tracebacks of failed blocks.")]
