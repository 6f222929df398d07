"""`velproj report`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    store: Annotated[str, typer.Argument(help="The store's path or URL, or a config that names it.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The page.")] = Path(
        "report.html"
    ),
    animation: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also save 48 steps of the sea surface, as .gif or .mp4."),
    ] = None,
) -> None:
    """Write one self-contained HTML page about a store."""
    from velproj.report.page import write_report
    from velproj.report.snapshots import animate_sea_surface

    print(f"Wrote {write_report(store, output)}")
    if animation:
        animate_sea_surface(store, animation)
        print(f"Wrote {animation}")
