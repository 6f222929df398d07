"""The stack of `make stack`, driven from outside: by its environment and Prefect's REST API."""

import contextlib
import shlex
import sys
import time

import httpx
import psutil
import s3fs

from infra.processes import launch
from infra.register import PROJECT

PATIENCE_SECONDS = 800
BUSY_SECONDS = 120
# Short waits, and none of the periodic work that no test looks at.
IDLE_SERVICES = ("CANCELLATION_CLEANUP", "FOREMAN", "LATE_RUNS", "PAUSE_EXPIRATIONS", "SCHEDULER", "TRIGGERS")
HURRY = {
    "VELPROJ_RETRY_SECONDS": "0.1",
    "PREFECT_WORKER_QUERY_SECONDS": "1",
    "PREFECT_LOGGING_TO_API_BATCH_INTERVAL": "0.5",
    "PREFECT_SERVER_CONCURRENCY_MAXIMUM_CONCURRENCY_SLOT_WAIT_SECONDS": "0.5",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    **{f"PREFECT_SERVER_SERVICES_{name}_ENABLED": "false" for name in IDLE_SERVICES},
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__WORKER__MEMORY__MONITOR_INTERVAL": "2s",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "5s",
}


class RunningStack:
    def __init__(self, folder, service):
        self.folder, self.service = folder, service
        exports = (shlex.split(line)[1] for line in (folder / "env").read_text().splitlines())
        self.environment = dict(export.split("=", 1) for export in exports)
        self.api = httpx.Client(
            base_url=self.environment["PREFECT_API_URL"],
            timeout=120,
            trust_env=False,
            # The server may close an idle connection just as it is used again.
            limits=httpx.Limits(max_keepalive_connections=0),
        )
        self.storage_options = {
            "endpoint_url": self.environment["AWS_ENDPOINT_URL"],
            "key": self.environment["AWS_ACCESS_KEY_ID"],
            "secret": self.environment["AWS_SECRET_ACCESS_KEY"],
        }
        self.s3 = s3fs.S3FileSystem(**self.storage_options, use_listings_cache=False)

    def processes(self):
        return psutil.Process(self.service.process.pid).children(recursive=True)

    def ask(self, method, path, **body):
        """Repeat a request that gets 503, as Prefect's clients do: SQLite was busy, and it had no effect."""
        deadline = time.monotonic() + BUSY_SECONDS
        reply = self.api.request(method, path, json=body or None)
        while reply.status_code == httpx.codes.SERVICE_UNAVAILABLE and time.monotonic() < deadline:
            time.sleep(0.2)
            reply = self.api.request(method, path, json=body or None)
        return reply.json() if reply.raise_for_status().content else None

    def deployment(self, flow):
        return self.ask("GET", f"/deployments/name/velproj-{flow}/coast")

    def start(self, flow, **parameters):
        """Start a run of a deployment, and return its id."""
        path = f"/deployments/{self.deployment(flow)['id']}/create_flow_run"
        return self.ask("POST", path, parameters=parameters)["id"]

    def state(self, run):
        return self.ask("GET", f"/flow_runs/{run}")["state"]

    def has_ended(self, run):
        return self.state(run)["type"] in ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")

    def wait(self, condition):
        self.service.wait_until(condition, PATIENCE_SECONDS)

    def finish(self, run, expected="COMPLETED"):
        """Wait for a run to end as expected, and return its summary artifact."""
        self.wait(lambda: time.sleep(0.25) or self.has_ended(run))
        assert self.state(run)["type"] == expected, (self.state(run)["message"], self.logs(run))
        wanted = {"flow_run_id": {"any_": [run]}, "type": {"any_": ["markdown"]}}
        [artifact] = self.ask("POST", "/artifacts/filter", artifacts=wanted)
        return artifact["data"]

    def logs(self, run):
        entries = self.ask("POST", "/logs/filter", logs={"flow_run_id": {"any_": [run]}})
        return "\n".join(entry["message"] for entry in entries)

    def wait_for_log(self, run, text):
        """A run sends its log in batches, and the last may arrive after its end."""
        self.service.wait_until(lambda: text in self.logs(run), BUSY_SECONDS)

    def tries(self, run, task):
        """How often a task of an ended run was tried. The server records tasks a little after they end."""

        def counts():
            found = self.ask("POST", "/task_runs/filter", flow_runs={"id": {"any_": [run]}})
            ended = [entry for entry in found if entry["state_type"] in ("COMPLETED", "FAILED")]
            return [entry["run_count"] for entry in ended if entry["name"].rsplit("-", 1)[0] == task]

        self.service.wait_until(counts, BUSY_SECONDS)
        return sum(counts())


@contextlib.contextmanager
def running_stack(folder, config):
    ports = [f"--{name}-port=0" for name in ("s3", "prefect", "scheduler", "scheduler-http")]
    command = [sys.executable, "-m", "infra.stack", str(config), f"--folder={folder}", *ports]
    with launch("stack", command, folder, HURRY, directory=PROJECT, grace_seconds=120) as service:
        service.wait_until(lambda: "The stack is up" in service.log.read_text(), PATIENCE_SECONDS)
        stack = RunningStack(folder, service)
        with stack.api:
            # The clock must not start a run of its own among the tests'.
            stack.ask("POST", f"/deployments/{stack.deployment('daily')['id']}/pause_deployment")
            yield stack
    assert service.process.returncode == 0, service.log.read_text()


def table(summary, title):
    """The rows of one of a summary's tables, as dicts."""
    section = summary.split(f"## {title}\n\n")[1].split("\n\n")[0]
    header, _, *rows = (
        [cell.strip() for cell in line.strip("|").split("|")] for line in section.splitlines()
    )
    return [
        {key: int(cell) if cell.isdigit() else cell for key, cell in zip(header, row, strict=True)}
        for row in rows
    ]
