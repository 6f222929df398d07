"""`velproj run`."""

from typing import Annotated

import typer

from velproj.cli.options import ConfigPath, Scheduler, Verbose, Workers


def command(
    config: ConfigPath,
    workers: Workers = None,
    scheduler: Scheduler = None,
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="STAGE",
            help="Run only this stage, such as ingest, projection or climatology, or job, such as radar. "
            "--dry-run lists those of a config. May be repeated.",
        ),
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="Replaces [period] start. UTC.")] = None,
    end: Annotated[
        str | None, typer.Option(metavar="TIME", help="Replaces [period] end. Not included.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check the inputs and count the work.")] = False,
    rebuild: Annotated[
        bool, typer.Option("--rebuild", help="Compute afresh what the store holds from other settings.")
    ] = False,
    verbose: Verbose = False,
) -> None:
    """Run every job that a config describes.

    Only what is missing or out of date is computed, so running again is always safe.
    """
    from velproj.cli.console import print_summary, show_log
    from velproj.jobs.run import run

    show_log(verbose)
    summary = run(
        config,
        workers=workers,
        scheduler=scheduler,
        only=only,
        start=start,
        end=end,
        dry_run=dry_run,
        rebuild=rebuild,
    )
    print_summary(summary, dry_run)
    raise typer.Exit(1 if summary.failed else 0)
