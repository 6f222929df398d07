"""`velproj demo`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="A new or empty folder, or an earlier demo's.")
    ] = Path("velproj-demo"),
    workers: Annotated[
        int | None, typer.Option(min=1, help="Size of the local cluster. Default: one a core.")
    ] = None,
) -> None:
    """Run every job on synthetic archives, and print the errors against their known truth."""
    from velproj.cli.console import print_summary, print_table, show_log
    from velproj.demo.runner import run_demo

    show_log()
    outcome = run_demo(folder, workers)
    print_summary(outcome.summary)
    if outcome.summary.failed:
        raise typer.Exit(1)
    print("\nErrors against the known truth of the synthetic data:")
    print_table(
        ["job", "quantity", "measure", "value"],
        (
            [score.job, score.quantity, score.measure, f"{score.value:.3g} {score.unit}"]
            for score in outcome.scores
        ),
    )
    print(f"\nThe config is {outcome.config}: a start for one of your own.")
    print(f"Open {outcome.report} in a browser to see the results.")
