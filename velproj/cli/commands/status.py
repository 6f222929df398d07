"""`velproj status`."""

from typing import Annotated

import typer

_MOST_LINES = 10


def command(
    store: Annotated[str, typer.Argument(help="The store's path or URL, or a config that names it.")],
) -> None:
    """Say what is done, missing and failed, and why."""
    from velproj.cli.console import print_table
    from velproj.engine.status import store_status
    from velproj.stages import all_stages
    from velproj.store.claim import describe_claim, live_claims
    from velproj.store.store import locate_store

    opened = locate_store(store)
    groups = store_status(opened, all_stages())
    print(f"{opened}, written by velproj {opened.manifest.velproj_version}")
    writers = live_claims(opened.objects)
    for claim in writers:
        print(f"A run is writing it now: {describe_claim(claim)}.")
    print_table(
        ["group", "done", "missing", "failed", "span (UTC)"],
        ([f"/{item.group}", item.done, item.missing_count, len(item.failed), item.span] for item in groups),
    )
    for item in groups:
        for lines in (
            [f"failed: {key}: {error}" for key, error in item.failed.items()],
            [f"missing: {stretch}" for stretch in item.missing],
            [f"note: {warning}" for warning in item.warnings],
        ):
            for line in lines[:_MOST_LINES]:
                print(f"/{item.group} {line}")
            if len(lines) > _MOST_LINES:
                print(f"/{item.group} ... and {len(lines) - _MOST_LINES} more like it")
    if not writers and any(item.missing for item in groups):
        print(
            "Blocks are missing where a run was stopped, was held to a period, "
            "or lacked the blocks before them."
        )
        print("`velproj run CONFIG` computes them.")
    raise typer.Exit(1 if any(item.failed for item in groups) else 0)
