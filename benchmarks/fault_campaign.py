"""Seeded random faults in runs of every job, each resumed and compared with a clean run.

The synthetic sample of the tests is served over HTTP and from S3, and the store is on S3. A round is a first
run, an update, a backfill, a rebuild or the upgrade of a released store. Its runs meet killed drivers, killed
workers, and bursts of failing requests. After every run, each group must be marked incomplete, or else hold
exactly its old or its new values; a run that exits with 0 must have left exactly the new ones.

It takes about 20 minutes. `python -m benchmarks.fault_campaign FAULTS SEED` runs another campaign.
"""

import collections
import contextlib
import itertools
import multiprocessing
import os
import random
import re
import shutil
import signal
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np
import s3fs
import tomli_w

from benchmarks.harness import report
from tests.faults.web import serving
from tests.releases.sample import RELEASED_STORES, add_later_files, unpack
from tests.servers import s3_server
from velproj.cli import main as command_line
from velproj.engine.cluster import connect
from velproj.store.store import Store

STEPS_BETWEEN_FAULTS = 4
BOOKKEEPING = re.compile(r"(PUT|DELETE) .*/_velproj/groups/")
FIRST_FILES = ("radar/totals/2021/totals_20210130.nc", "profiles/adcp-1.nc")
# What a request may meet. A 403 lasts, as when credentials expire; a long burst outlasts every retry.
ERRORS = (500, 502, 503, 429, 403, "reset", "cut")
BURSTS = (1, 1, 2, 3, 5, 12, 40, 200)
S3_TARGETS = (
    "",
    "^GET .*prefix=",
    "^GET /campaign/inputs/",
    "^GET .*/results.zarr/",
    "^PUT .*/blocks/",
    "^PUT .*results.zarr/zarr.json",
    "^PUT .*/(edition|plan).json",
    r"^PUT .*\d$",
    "^(DELETE|POST)",
)
WEB_TARGETS = ("", "^HEAD", "/$", r"^GET .*\.nc", r"^GET .*\.json")
KINDS = {"killed drivers": 2, "killed workers": 1, "S3 errors": 4, "HTTP errors": 2}


def hurry():
    """Keep the number of retries, but not their waits."""
    from velproj.core import transport
    from velproj.engine import worker

    transport.WAITS = tuple(wait / 100 for wait in transport.WAITS)
    worker._PAUSE_SECONDS = 0.01


def drive(arguments, log):
    with open(log, "a") as stream:
        os.dup2(stream.fileno(), 1)
        os.dup2(stream.fileno(), 2)
    hurry()
    command_line(arguments)


class Campaign:
    def __init__(self, folder, client, endpoint, gate, web, seed):
        self.folder, self.client, self.gate, self.web = folder, client, gate, web
        self.direct = {"endpoint_url": endpoint}
        self.bucket = s3fs.S3FileSystem(**self.direct, use_listings_cache=False)
        self.bucket.mkdir("campaign")
        self.round_numbers = itertools.count()
        self.steps, self.bursts = 0, []
        self.random = random.Random(seed)
        self.drivers = multiprocessing.get_context("forkserver")
        self.drivers.set_forkserver_preload(["velproj.jobs.run", "s3fs", "benchmarks.fault_campaign"])
        self.faults, self.exits, self.marked = (collections.Counter() for _ in range(3))
        self.wrong, self.store = [], "s3://campaign/clean/results.zarr"

    def serve(self, later, first=True):
        """Put the sample's files where the config looks for them."""
        unpack("inputs", self.web.folder)
        for path in (self.web.folder / "later").rglob("*.*"):
            (self.web.folder / path.relative_to(self.web.folder / "later")).unlink(missing_ok=True)
        if later:
            add_later_files(self.web.folder)
        for name in () if first else FIRST_FILES:
            (self.web.folder / name).unlink()
        files = [path for path in self.web.folder.rglob("*.*") if "later" not in path.parts]
        wanted = {f"campaign/inputs/{path.relative_to(self.web.folder)}": path.read_bytes() for path in files}
        for key in set(self.bucket.find("campaign/inputs")) - set(wanted):
            self.bucket.rm_file(key)
        self.bucket.pipe(wanted)

    def config(self, **projection):
        """Radar and gauges come from the web server, and the other inputs from S3."""
        settings = tomllib.loads((self.web.folder / "config.toml").read_text())
        options = {"endpoint_url": self.gate.url, "config_kwargs": {"retries": {"total_max_attempts": 1}}}
        settings |= {"output": {"url": self.store, "storage_options": options}, "projection": projection}
        for name in ("radar", "gauges"):
            settings[name]["url"] = f"{self.web.url}/{settings[name]['url']}"
        settings["profiles"]["casts"] = {"url": settings["profiles"]["casts"]}
        on_s3 = [settings["bathymetry"], settings["profiles"], settings["profiles"]["casts"]]
        for section in [*on_s3, *settings["wind"]["sources"]]:
            urls = [f"s3://campaign/inputs/{url}" for url in np.atleast_1d(section["url"])]
            section |= {"url": urls, "storage_options": options}
        (self.folder / "config.toml").write_text(tomli_w.dumps(settings))

    def start(self):
        arguments = ["run", str(self.folder / "config.toml"), "--scheduler", self.client.scheduler.address]
        driver = self.drivers.Process(target=drive, args=([*arguments, "--rebuild"], self.folder / "log"))
        driver.start()
        return driver

    def clean_run(self):
        (driver := self.start()).join()
        assert driver.exitcode == 0, (self.folder / "log").read_text()[-3000:]
        return self.contents()

    def contents(self):
        """Each group's arrays, or None for one that is marked incomplete."""
        store = Store(self.store, self.direct)
        return {
            group: None if store.manifest.incomplete(group) else store.read(group)
            for group in store.manifest.groups()
        }

    def faulty_run(self):
        """Run once, with faults at random moments until it ends."""
        self.client.wait_for_workers(2)
        workers = list(self.client.run(os.getpid).values())
        driver = self.start()
        while driver.is_alive():
            kind = self.random.choices(list(KINDS), list(KINDS.values()))[0]
            moment = self.progress() + self.random.expovariate(1 / STEPS_BETWEEN_FAULTS)
            while driver.is_alive() and self.progress() < moment:
                time.sleep(0.005)
            time.sleep(self.random.uniform(0, 0.1))
            if not driver.is_alive():
                break
            if kind == "killed drivers":
                driver.kill()
                driver.join()
                self.faults[kind] += driver.exitcode == -signal.SIGKILL
            elif kind == "killed workers" and workers:
                os.kill(workers.pop(self.random.randrange(len(workers))), signal.SIGKILL)
                self.faults[kind] += 1
            elif kind.endswith("errors"):
                server, targets = (self.gate, S3_TARGETS) if kind == "S3 errors" else (self.web, WEB_TARGETS)
                length = self.random.choice(BURSTS)
                server.fail(self.random.choice(targets), self.random.choice(ERRORS), length)
                self.bursts.append((kind, server.faults[-1], length))
        driver.join()
        # A burst counts once, when a request has run into it. Until then it lies in wait for the next run.
        for kind, fault, length in self.bursts:
            if fault.times < length:
                self.faults[kind] += 1
                fault.times = 0
        self.bursts = [burst for burst in self.bursts if burst[1].times]
        self.exits["killed" if driver.exitcode < 0 else f"exit {driver.exitcode}"] += 1
        return driver.exitcode

    def progress(self):
        """The changes to the store's records so far. Faults follow these, and so reach every stage alike."""
        for server, counts in (
            (self.gate, lambda line: bool(BOOKKEEPING.match(line))),
            (self.web, lambda line: 0.1),
        ):
            while server.requests:
                self.steps += counts(server.requests.pop())
        return self.steps

    def check(self, name, old, new, is_finished):
        found = self.contents()
        for group in found.keys() | (new.keys() if is_finished else set()):
            if found.get(group) is None and not is_finished:
                self.marked[group] += 1
                continue
            allowed = [new[group]] if is_finished or group not in old else [new[group], old[group]]
            if found.get(group) is None or not any(found[group].equals(values) for values in allowed):
                self.wrong.append(f"{name}: /{group}")
                print(f"WRONG: {self.wrong[-1]}", flush=True)

    def play(self, name, expected):
        """One round: the store as it was, the change, runs with faults until one succeeds, and one more."""
        self.store = f"s3://campaign/{next(self.round_numbers)}/results.zarr"
        self.serve(later=name not in ("update", "upgrade"), first=name != "backfill")
        self.config(**({"closure": "flow_energy"} if name == "rebuild" else {}))
        if name == "upgrade":
            released = unpack(RELEASED_STORES[0], self.folder / "released") / "results.zarr"
            self.bucket.put(f"{released}/", self.store, recursive=True)
        old = self.contents() if name in ("first run", "upgrade") else self.clean_run()
        self.serve(later=True)
        self.config()
        status = None
        while status != 0:
            status = self.faulty_run()
            self.check(name, old, expected, is_finished=status == 0)
        self.gate.faults, self.web.faults, self.bursts = [], [], []
        self.clean_run()
        self.check(name, old, expected, is_finished=True)
        print(f"{name}: {self.faults.total()} faults so far", flush=True)


def main(faults=200, seed=0):
    os.environ.update(
        AWS_ACCESS_KEY_ID="testing", AWS_SECRET_ACCESS_KEY="testing", AWS_EC2_METADATA_DISABLED="true"
    )
    with contextlib.ExitStack() as scope:
        folder = Path(scope.enter_context(tempfile.TemporaryDirectory()))
        endpoint = scope.enter_context(s3_server(folder / "s3"))
        gate, web = scope.enter_context(serving(None, endpoint)), scope.enter_context(serving(folder / "web"))
        client = scope.enter_context(connect(workers=2))
        client.register_worker_callbacks(hurry)
        campaign = Campaign(folder, client, endpoint, gate, web, seed)
        campaign.serve(later=True)
        campaign.config()
        expected = campaign.clean_run()
        rounds = itertools.cycle(["first run", "update", "backfill", "rebuild", "upgrade"])
        try:
            while campaign.faults.total() < faults:
                campaign.play(next(rounds), expected)
        finally:
            log = (folder / "log").read_text()
            if campaign.wrong or "Traceback" in log:
                print(f"The drivers' log is in {shutil.copy(folder / 'log', tempfile.mkdtemp())}")
    print(f"faults: {dict(campaign.faults)}\nruns with faults: {dict(campaign.exits)}")
    print(f"groups found marked incomplete: {dict(campaign.marked)}")
    report("faults", campaign.faults.total(), at_least=faults)
    report("groups with a changed value", len(campaign.wrong), at_most=0)
    report("tracebacks that a driver printed", log.count("Traceback"), at_most=0)


if __name__ == "__main__":
    from benchmarks import fault_campaign  # drivers and workers must find these functions by name

    fault_campaign.main(*map(int, sys.argv[1:]))
