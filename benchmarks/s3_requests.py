"""The Dask tasks and S3 requests of the radar job, counted against a real S3 server on loopback."""

import collections
import contextlib
import os
import tempfile
from pathlib import Path

import s3fs
from distributed import Client

from tests.servers import s3_server
from velproj.demo.radar import write_shelf
from velproj.demo.shelf import Shelf
from velproj.jobs.run import open_session

DAYS = 59


def main():
    os.environ.update(
        AWS_ACCESS_KEY_ID="testing", AWS_SECRET_ACCESS_KEY="testing", AWS_EC2_METADATA_DISABLED="true"
    )
    part = write_shelf(Path.cwd(), Shelf(rows=12, columns=12), days=DAYS)
    part["radar"]["block_hours"] = 24
    requests, call = collections.Counter(), s3fs.S3FileSystem._call_s3

    async def counted(self, method, *args, **kwargs):
        requests[method] += 1
        return await call(self, method, *args, **kwargs)

    s3fs.S3FileSystem._call_s3 = counted
    # The worker shares this process, so that its requests are counted too.
    local = {
        "processes": False,
        "protocol": "tcp",
        "n_workers": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with s3_server(Path.cwd() / "s3") as endpoint, Client(threads_per_worker=1, **local) as client:
        s3fs.S3FileSystem(endpoint_url=endpoint).mkdir("coast")
        output = {"url": "s3://coast/out.zarr", "storage_options": {"endpoint_url": endpoint}}
        with open_session(part | {"output": output}, client=client) as session:
            for job, stage in session.steps:
                requests.clear()
                tasks = session.run_step(job, stage).done
                counts = ", ".join(f"{count / DAYS:.1f} {method}" for method, count in requests.most_common())
                print(f"{stage}: {tasks} tasks; requests for each day's block: {counts}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        main()
