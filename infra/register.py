"""Create the work pool and the deployments of prefect.yaml for one config. Running it again updates them.

python -m infra.register CONFIG [--scheduler ADDRESS] [--name NAME] [--bucket BUCKET]
"""

import argparse
import contextlib
import os
import subprocess
import sys
from pathlib import Path, PurePosixPath

POOL = "velproj"
PROJECT = Path(__file__).resolve().parents[1]


def create_bucket(name: str, **storage_options: str) -> None:
    """Create an S3 bucket unless it exists."""
    import s3fs

    filesystem = s3fs.S3FileSystem(**storage_options)
    if not filesystem.exists(name):
        filesystem.mkdir(name)


def create_pool() -> None:
    """Done here because `prefect work-pool create` makes the server fetch a catalogue from the internet."""
    from prefect import get_client
    from prefect.client.schemas.actions import WorkPoolCreate
    from prefect.exceptions import ObjectAlreadyExists
    from prefect.workers.process import ProcessWorker

    pool = WorkPoolCreate(
        name=POOL, type="process", base_job_template=ProcessWorker.get_default_base_job_template()
    )
    with get_client(sync_client=True) as client, contextlib.suppress(ObjectAlreadyExists):
        client.create_work_pool(pool)


def register(config: str, scheduler: str, name: str | None) -> int:
    """Check the config, so that a slip shows before the first run, and deploy. Return an exit status."""
    from velproj.jobs.config import load_config

    load_config(config)
    create_pool()
    environment = {
        "VELPROJ_CONFIG": config if "://" in config else os.path.abspath(os.path.expanduser(config)),
        "VELPROJ_SCHEDULER": scheduler,
        "VELPROJ_DEPLOYMENT": name or PurePosixPath(config).stem,
    }
    command = [sys.executable, "-m", "prefect", "--no-prompt", "deploy", "--all"]
    return subprocess.run(command, cwd=PROJECT, env=os.environ | environment, check=False).returncode


def main() -> None:
    from velproj.core.errors import VelprojError

    parser = argparse.ArgumentParser(prog="python -m infra.register", description=__doc__.splitlines()[0])
    parser.add_argument("config", help="the config's URL, or a path that the Prefect worker can read")
    parser.add_argument(
        "--scheduler",
        default=os.environ.get("VELPROJ_SCHEDULER", ""),
        help="the Dask scheduler's address; default: VELPROJ_SCHEDULER, or else a local cluster for each run",
    )
    parser.add_argument("--name", help="the deployments' name; default: the config's file name")
    parser.add_argument("--bucket", help="an S3 bucket to create first, if it is missing")
    arguments = parser.parse_args()
    from prefect.settings import get_current_settings

    if not get_current_settings().api.url:
        parser.error("PREFECT_API_URL is not set, so there is no Prefect server to deploy to")
    if arguments.bucket:
        create_bucket(arguments.bucket)
    try:
        sys.exit(register(arguments.config, arguments.scheduler, arguments.name))
    except VelprojError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
