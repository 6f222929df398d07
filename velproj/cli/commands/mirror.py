"""`velproj mirror`."""

from typing import Annotated

import typer


def command(
    config: Annotated[str, typer.Argument(help="The path or URL of a config with a [mirror] section.")],
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SOURCE", help="Copy only hfrnet, coops, ndbc or a box by name. May be repeated."
        ),
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="First day, in place of the config's.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="DATE", help="First day not to copy.")] = None,
    refresh: Annotated[bool, typer.Option("--refresh", help="Ask again for what is already final.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the config and say what it names. Nothing is asked for.")
    ] = False,
) -> None:
    """Copy public archives into the bucket. Only what is new or changed is written."""
    from velproj.cli.console import show_log
    from velproj.jobs.config import load_config
    from velproj.jobs.mirror import choose_sources, mirror_source, mirror_span

    show_log()
    loaded = load_config(config)
    sources = choose_sources(loaded, only, start=start, end=end)
    first, last = mirror_span(loaded, start, end)
    assert loaded.mirror is not None
    verb = "Would mirror" if dry_run else "Mirroring"
    span = f"from {first or 'the start'} to {last or 'now'}"
    print(f"{verb} {', '.join(sources)} {span} into {loaded.mirror.url}", flush=True)
    failed = 0
    for source in () if dry_run else sources:
        tally = mirror_source(loaded, source, start=start, end=end, refresh=refresh)
        print(tally, flush=True)
        failed += len(tally.failures)
    if failed:
        print("Not everything could be fetched. What came is kept: run again for the rest.")
        raise typer.Exit(1)
