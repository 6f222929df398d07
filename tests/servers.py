"""Real servers for the tests, each a separate process on loopback."""

import contextlib
from pathlib import Path

from infra.s3 import s3_service


@contextlib.contextmanager
def s3_server(folder):
    """Yield the endpoint URL of an empty S3 server that takes the AWS keys of the environment."""
    with s3_service(Path(folder), grace_seconds=0) as (endpoint, _):
        yield endpoint
