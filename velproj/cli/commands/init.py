"""`velproj init`."""

from typing import Annotated

import typer


def command(
    job: Annotated[str, typer.Argument(metavar="radar|drag|profiles", help="The job to configure.")],
) -> None:
    """Print a commented config for a job.

    Save it with: velproj init radar > radar.toml
    """
    from velproj.core.errors import check_option
    from velproj.jobs.reference import STARTER_JOBS, starter_config

    check_option("job", job, STARTER_JOBS)
    print(starter_config(job), end="")
