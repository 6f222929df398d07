import os
import signal
import subprocess
import sys
import time

import pytest

import velproj
from tests.releases import sample
from tests.stores import assert_same_store, open_tree
from velproj.cli import main
from velproj.engine.status import store_status
from velproj.store.claim import live_claims
from velproj.store.store import Store


@pytest.fixture
def clean(archive, client):
    velproj.run(archive.add(4).config("clean"), client=client)
    return archive.store("clean")


def wait_for_block(store, group, alive):
    folder = store / "_velproj" / "groups" / group / "blocks"
    while not list(folder.glob("*.json")):
        assert alive(), "the run ended too soon"
        time.sleep(0.005)


def test_running_again_finishes_the_job_of_a_killed_driver(archive, client, clean):
    config = archive.config(radar={"block_hours": 6})
    command = [sys.executable, "-m", "velproj", "run", str(config), "--workers", "1"]
    with subprocess.Popen(command, start_new_session=True) as driver:
        try:
            wait_for_block(archive.store(), "projection", lambda: driver.poll() is None)
        finally:
            os.killpg(driver.pid, signal.SIGKILL)
    assert open_tree(archive.store())["radar"].u.count() > 0
    summary = velproj.run(config, client=client)
    assert summary.skipped > 0 and summary.done > 0 and summary.failed == 0
    assert_same_store(archive.store(), clean)


def test_a_failed_block_gives_exit_status_one_and_status_says_why(archive, client, clean, capsys):
    config, scheduler = str(archive.config()), client.scheduler.address
    velproj.run(config, client=client, only="ingest")
    shard = archive.store() / "radar" / "u" / "c" / "3" / "0" / "0"
    content = shard.read_bytes()
    shard.write_bytes(content[:100])
    for command in (["run", config, "--scheduler", scheduler], ["status", str(archive.store())]):
        with pytest.raises(SystemExit, match=r"^1$"):
            main(command)
    assert "/projection failed: 20210104T000000" in capsys.readouterr().out

    shard.write_bytes(content)
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["run", config, "--scheduler", scheduler])
    assert not any(group.failed or group.missing for group in store_status(Store(archive.store()), {}))
    assert_same_store(archive.store(), clean)


def test_ctrl_c_in_the_middle_of_the_drag_fit_is_quiet(tmp_path):
    path = sample.config(sample.unpack("inputs", tmp_path), drag={"spin_up_days": 4})
    plan = tmp_path / "results.zarr/_velproj/groups/drag/plan.json"
    command = [sys.executable, "-m", "velproj", "run", str(path), "--only", "drag", "--workers", "1"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as driver:
        while driver.poll() is None and not (plan.exists() and "fit-" in plan.read_text()):
            time.sleep(0.005)
        time.sleep(0.1)
        os.killpg(driver.pid, signal.SIGINT)
        said = driver.stderr.read()
    assert driver.returncode == 130 and all("blocks:" in line for line in said.splitlines()), said
    assert not live_claims(Store(tmp_path / "results.zarr").objects)
