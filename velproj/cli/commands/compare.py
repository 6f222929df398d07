"""`velproj compare`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    stores: Annotated[
        list[str], typer.Argument(metavar="STORE STORE...", help="Paths or URLs, or configs that name them.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The figure: .png, .pdf or .svg.")
    ] = Path("comparison.png"),
) -> None:
    """Set stores side by side, on one scale.

    It prints their main results and the settings in which they differ, and draws one figure.
    """
    from velproj.cli.console import print_table, show_log
    from velproj.core.errors import ConfigError
    from velproj.report import comparison
    from velproj.report.drawing import as_tree
    from velproj.store.store import locate_store

    show_log()
    if len(stores) < 2:
        raise ConfigError("Give at least two stores to compare.")
    names = comparison.short_names([str(locate_store(store)) for store in stores])
    trees = dict(zip(names, map(as_tree, stores), strict=True))
    comparison.save_figure(trees, output)
    header = ["result", "store", "period", "value", "standard error", "from the first"]
    print_table(header, comparison.result_rows(trees))
    print()
    if differences := list(comparison.difference_rows(trees)):
        print_table(["differs", *names], differences)
    else:
        print("Their settings and the names of their inputs are the same.")
    print(f"\nWrote {output}")
