"""Deployments on a real S3 server, Prefect server and worker, and Dask scheduler with two workers."""

import contextlib
import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import time
from datetime import datetime
from types import SimpleNamespace

import httpx
import numpy as np
import psutil
import pytest
import tomli_w
import xarray as xr
from distributed import Client

import velproj
from infra.register import PROJECT
from tests.cloud.archives import serving
from tests.cloud.coast import Coast
from tests.cloud.stack import HURRY, running_stack, table
from tests.stores import assert_same_store
from velproj.demo.profiles import write_archive as write_mooring
from velproj.demo.radar import write_shelf
from velproj.demo.shelf import Shelf

pytestmark = pytest.mark.timeout(1800)

STORE = "s3://velproj/coast.zarr"


@pytest.fixture(scope="module")
def coast(tmp_path_factory):
    return Coast(tmp_path_factory.mktemp("coast"))


@pytest.fixture(scope="module")
def stack(tmp_path_factory, coast):
    folder = tmp_path_factory.mktemp("stack")
    config = folder / "coast.toml"
    config.write_text(tomli_w.dumps(coast.config("s3://velproj/archive", STORE)))
    with running_stack(folder, config) as running:
        yield running


def upload(stack, folder):
    """Put into the bucket the files that it lacks or has otherwise."""
    for path in folder.rglob("*"):
        key = f"velproj/archive/{path.relative_to(folder)}"
        if path.is_file() and not (stack.s3.exists(key) and stack.s3.cat_file(key) == path.read_bytes()):
            stack.s3.pipe_file(key, path.read_bytes())


def config_in_bucket(stack, name, config):
    stack.s3.pipe_file(f"velproj/{name}/config.toml", tomli_w.dumps(config).encode())
    return f"s3://velproj/{name}/config.toml"


def kill_a_busy_worker(stack, run):
    """Kill a worker while the scheduler is waiting for a block of the projection from it."""
    with Client(stack.environment["VELPROJ_SCHEDULER"], set_as_default=False, timeout=120) as client:
        client.wait_for_workers(2)
        ours = {process.pid: process for process in stack.processes()}
        workers = {address: ours[pid] for address, pid in client.run(os.getpid).items()}

        def is_busy(address):
            return any("projection" in str(key) for key in client.processing().get(address, ()))

        while not stack.has_ended(run):
            for _ in range(20):
                time.sleep(0.05)
                for address in filter(is_busy, workers):
                    workers[address].suspend()  # so that it cannot finish between the look and the kill
                    time.sleep(0.5)
                    if is_busy(address):
                        workers[address].kill()
                        return
                    workers[address].resume()
    pytest.fail(f"the run ended before a worker could be killed:\n{stack.logs(run)}")


def test_a_store_that_lost_a_worker_and_gained_a_day_equals_a_clean_runs(stack, coast, tmp_path):
    coast.add_days(range(10))
    upload(stack, coast.folder)
    run = stack.start("daily")
    kill_a_busy_worker(stack, run)
    first = table(stack.finish(run), "Blocks")
    assert {row["job"] for row in first} == {"radar", "drag"}
    assert all(row["done"] and not row["skipped"] and not row["failed"] for row in first), first

    coast.add_days(range(10, 11))
    upload(stack, coast.folder)
    run = stack.start("daily")
    summary = stack.finish(run)
    second = table(summary, "Blocks")
    for job in ("radar", "drag"):
        rows = [row for row in second if row["job"] == job]
        assert sum(row["skipped"] for row in rows) and sum(row["done"] for row in rows), second
    assert [stack.tries(run, f"{row['job']} {row['stage']}") for row in second] == [1] * len(second)
    stack.wait_for_log(run, "up to date")
    assert "drag" in {row["job"] for row in table(summary, "Skill and other figures")}
    assert stack.storage_options["secret"] not in summary + stack.logs(run)

    clean = coast.config(coast.folder, tmp_path / "clean.zarr")
    assert velproj.run(clean, scheduler=stack.environment["VELPROJ_SCHEDULER"]).failed == 0
    assert_same_store(STORE, tmp_path / "clean.zarr", stack.storage_options)
    found = xr.open_datatree(STORE, engine="zarr", storage_options=stack.storage_options)
    assert found["projection"]["slope_x"].sel(time="2021-01-11").count() > 0
    assert np.isfinite(found["drag"]["manning_n"]).sum() >= 3
    assert found["climatology/projection"]["slope_x_count"].sum() > 0


def test_a_backfill_mirrors_each_year_and_a_job_waits_its_turn(stack, tmp_path):
    shelf = Shelf(rows=6, columns=8)
    write_shelf(tmp_path, shelf, days=range(363, 367))  # two days either side of New Year 2022
    with serving() as archives:
        for path in (tmp_path / "radar/wind").iterdir():
            archives.files[f"/ndbc/historical/stdmet/{path.name}.gz"] = path.read_bytes()
        archives.faults["synthh2021"] = [503] * 3  # all that one try of the task allows
        boxes = [
            {"name": "totals", "url": f"{tmp_path}/radar/totals/*/*.nc"},
            {"name": "relief", "url": f"{tmp_path}/radar/bathymetry.nc"},
        ]
        config = {
            "output": {"url": "shelf.zarr"},
            "mirror": {"url": "archive", "ndbc": archives.section("ndbc", stations="synth"), "boxes": boxes},
            "radar": {"url": "archive/totals/*/*.nc"},
            "bathymetry": {"url": "archive/relief/*.nc"},
            "wind": {
                "url": "archive/ndbc/synth/*.txt",
                "height": 5,
                "lat": shelf.latitude,
                "lon": shelf.longitude,
            },
            "eof": {},
        }
        url = config_in_bucket(stack, "backfill", config)
        run = stack.start("backfill", config=url, first_year=2021, last_year=2022)
        summary = stack.finish(run)
    written = {row["source"]: row["written"] for row in table(summary, "Mirrored files")}
    assert written == {
        "ndbc 2021": 1,
        "totals 2021": 2,
        "relief 2021": 1,
        "ndbc 2022": 1,
        "totals 2022": 2,
        "relief 2022": 0,
    }
    assert stack.tries(run, "mirror ndbc 2021") == 2
    stored = xr.open_zarr(
        "s3://velproj/backfill/shelf.zarr", group="projection", storage_options=stack.storage_options
    )
    assert (stored["slope_x"].groupby("time.year").count(...) > 0).values.tolist() == [True, True]

    # With the store's one slot taken, a run of another deployment must wait.
    slot = {"names": ["velproj-s3-velproj-backfill-shelf.zarr"], "slots": 1}
    assert stack.ask("POST", "/v2/concurrency_limits/increment", **slot)
    run = stack.start("radar", config=url)
    stack.wait(lambda: "Waiting for a turn" in stack.logs(run) or stack.has_ended(run))
    time.sleep(4)
    assert stack.state(run)["type"] == "RUNNING" and "up to date" not in stack.logs(run)
    stack.ask("POST", "/v2/concurrency_limits/decrement", **slot)
    blocks = table(stack.finish(run), "Blocks")
    assert {row["job"] for row in blocks} == {"radar", "eof"}
    assert not any(row["done"] for row in blocks)


def test_an_archive_that_stays_down_fails_the_run_but_not_the_job(stack, tmp_path):
    job = write_shelf(tmp_path, Shelf(rows=6, columns=8), days=1)
    with serving() as archives:
        archives.faults["/ndbc"] = [503] * 100
        span = {"start": datetime(2020, 1, 1), "end": datetime(2021, 1, 1)}
        section = {"url": "mirror", "ndbc": archives.section("ndbc", stations=44014), **span}
        config = tmp_path / "config.toml"
        config.write_text(tomli_w.dumps({"output": {"url": "shelf.zarr"}, "mirror": section, **job}))
        run = stack.start("daily", config=str(config))
        summary = stack.finish(run, "FAILED")
    assert table(summary, "Mirrored files")[0]["failed"] == 1 and "HTTP 503" in summary
    assert all(row["done"] for row in table(summary, "Blocks"))
    assert stack.tries(run, "mirror ndbc") == 4


def test_the_profiles_deployment_retrieves_a_moorings_viscosity(stack, tmp_path):
    config = tmp_path / "config.toml"
    config.write_text(tomli_w.dumps({"output": {"url": "mooring.zarr"}, **write_mooring(tmp_path)}))
    blocks = table(stack.finish(stack.start("profiles", config=str(config))), "Blocks")
    assert {row["job"] for row in blocks} == {"profiles"}
    assert all(row["done"] and not row["failed"] for row in blocks)
    climate = xr.open_zarr(tmp_path / "mooring.zarr", group="climatology/profiles")
    assert 1e-3 < climate["eddy_viscosity_mean_all"].max() < 1e-1


def test_the_stage_of_the_manual_works_through_run_status_and_a_flow(stack, tmp_path):
    page = (PROJECT / "docs/adding-a-stage.md").read_text(encoding="utf-8")
    module, section = (re.search(rf"```{kind}\n(.*?)```", page, re.DOTALL)[1] for kind in ("python", "toml"))
    for package in ("velproj", "flows"):
        shutil.copytree(PROJECT / package, tmp_path / package, ignore=shutil.ignore_patterns("*.nb?"))
    (tmp_path / re.match(r"# (\S+)", module)[1]).write_text(module)
    radar = write_shelf(tmp_path, Shelf(rows=8, columns=10), days=2)["radar"]
    (tmp_path / "config.toml").write_text(
        tomli_w.dumps({"output": {"url": "out.zarr"}, "radar": radar}) + section
    )

    def python(*arguments):
        # In this folder, the copy of velproj comes before any other.
        environment = os.environ | HURRY | stack.environment
        return subprocess.check_output([sys.executable, *arguments], cwd=tmp_path, env=environment, text=True)

    assert "peaks: cell-days with a peak" in python("-m", "velproj", "run", "config.toml", "--workers", "1")
    assert re.search(r"/peaks +2 +0 +0 +2021-01-01", python("-m", "velproj", "status", "out.zarr"))
    write_shelf(tmp_path, Shelf(rows=8, columns=10), days=[2])
    flow = "radar('config.toml', return_state=True).state_details.flow_run_id"
    run = python("-c", f"from flows.jobs import radar; print({flow})").split()[-1]
    blocks = table(stack.finish(run), "Blocks")
    assert [(row["stage"], row["done"], row["skipped"]) for row in blocks] == [
        ("ingest", 1, 0),
        ("peaks", 1, 2),
    ]

    current, peaks = (xr.open_zarr(tmp_path / "out.zarr", group=group).load() for group in ("radar", "peaks"))
    days = np.hypot(current.u, current.v).resample(time="D")
    np.testing.assert_array_equal(peaks.peak_speed, days.max().where(days.count() >= 18))
    assert peaks.peak_speed.count() > 100 and peaks.peak_speed.units == "m s-1"


@pytest.fixture(scope="module")
def faulty(stack):
    """A run of a job that the config lacks, asked for while the server's database is busy."""

    def count():
        return stack.ask("POST", "/flow_runs/count", flows={"name": {"any_": ["velproj-profiles"]}})

    before, refusals = count(), []
    with (
        contextlib.closing(sqlite3.connect(stack.folder / "prefect/prefect.db", timeout=120)) as database,
        pytest.MonkeyPatch.context() as monkeypatch,
    ):

        def unlock_once_refused(reply):
            if reply.status_code == 503:
                refusals.append(reply)
                database.rollback()

        monkeypatch.setitem(stack.api.event_hooks, "response", [unlock_once_refused])
        database.execute("BEGIN IMMEDIATE")
        run = stack.start("profiles")
    return SimpleNamespace(run=run, refusals=refusals, made=count() - before)


def test_a_run_asked_for_while_the_servers_database_is_busy_is_made_once(faulty):
    assert faulty.refusals and faulty.made == 1


def test_a_fault_in_the_config_is_reported_and_not_retried(stack, faulty):
    assert "no stage or job 'profiles'" in stack.finish(faulty.run, "FAILED")
    assert stack.tries(faulty.run, "check inputs") == 1


@pytest.fixture(scope="module")
def troubles(stack):
    command = [sys.executable, "-m", "tests.cloud.troubles"]
    environment = os.environ | HURRY | stack.environment
    done = subprocess.run(command, cwd=PROJECT, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout) | {"log": done.stderr}


def test_a_run_outlasts_an_outage_of_the_server_and_the_loss_of_its_lease(stack, troubles):
    assert stack.finish(troubles["outlasting"]) == "There was nothing to do."
    assert troubles["log"].count("was not given back") == 2


def test_a_run_that_gets_no_turn_gives_up_and_says_who_may_hold_it(troubles):
    for words in ("No turn came in 0 hours", "/held", "first-comer", "prefect gcl update velproj-held"):
        assert words in troubles["refusal"]


def test_input_that_cannot_be_fetched_is_retried_and_damaged_input_is_not(troubles):
    assert troubles["tries"] == [4, 1]


def test_the_dask_dashboard_is_served(stack):
    [url] = re.findall(r"dashboard at (\S+)", stack.service.log.read_text())
    page = httpx.get(url, timeout=120, trust_env=False).raise_for_status().text
    assert "Bokeh.safely" in page


def test_every_deployment_runs_one_at_a_time_and_the_update_is_scheduled(stack):
    for flow in ("daily", "backfill", "mirror", "radar", "drag", "profiles"):
        deployment = stack.deployment(flow)
        assert deployment["global_concurrency_limit"]["limit"] == 1
        assert deployment["parameters"]["scheduler"] == stack.environment["VELPROJ_SCHEDULER"]
        crons = [entry["schedule"]["cron"] for entry in deployment["schedules"]]
        assert crons == (["30 5 * * *"] if flow == "daily" else [])


def test_the_stack_keeps_to_loopback_and_its_keys_to_its_owner(stack):
    addresses = []
    for process in stack.processes():
        try:
            sockets = process.net_connections("tcp")
        except psutil.NoSuchProcess:
            continue
        addresses += [end.ip for socket in sockets for end in (socket.laddr, socket.raddr) if end]
    assert set(addresses) == {"127.0.0.1"}
    assert [(stack.folder / name).stat().st_mode & 0o077 for name in ("env", "keys.json")] == [0, 0]
