"""`velproj check`."""

from pathlib import Path
from typing import Annotated

import typer

from velproj.cli.options import ConfigPath, Scheduler, Verbose, Workers


def command(
    config: ConfigPath,
    workers: Workers = None,
    scheduler: Scheduler = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="JOB", help="Check only this job. May be repeated.")
    ] = None,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The figure.")] = Path(
        "check.png"
    ),
    verbose: Verbose = False,
) -> None:
    """Say how far a config's results are real, by twins and null tests.

    The jobs are first brought up to date. The findings go into the store, and so into the report.
    """
    import textwrap

    from velproj.cli.console import print_summary, show_log
    from velproj.jobs.check import check
    from velproj.jobs.config import load_config
    from velproj.report.check import check_figure_path, current_checks, write_check_figure
    from velproj.report.drawing import as_tree

    show_log(verbose)
    check_figure_path(output)
    settings = load_config(config)
    summary = check(settings, workers=workers, scheduler=scheduler, only=only)
    print_summary(summary)
    assert settings.output is not None
    tree = as_tree(settings.output.url, settings.output.storage_options)
    passed = {step.job for step in summary.steps if step.stage == "check" and not step.failed}
    checks = {job: ds for job, ds in current_checks(tree).items() if job in passed}
    for job, ds in checks.items():
        print(f"\nThe {job} job, checked on {ds.sizes['day']} days:")
        for sentence in ds["finding"].values:
            print(textwrap.fill(sentence, 110, initial_indent="- ", subsequent_indent="  "))
    if checks:
        write_check_figure(checks, output)
        print(f"\nWrote {output}")
    raise typer.Exit(1 if summary.failed else 0)
