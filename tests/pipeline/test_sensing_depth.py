"""The sensing depth in a run, and what the log says of the projection's defaults."""

import subprocess
import sys

import netCDF4
import pytest

import velproj
from tests.stores import snapshot
from velproj.jobs.run import open_session
from velproj.readers.radar import sensing as reading


def state(path, frequency):
    with netCDF4.Dataset(path, "a") as file:
        file.radar_frequency = frequency


def sensing(config, client, **options):
    with open_session(config, client=client, dry_run=True, **options) as session:
        return session.stages["radar"].sensing


def test_it_is_remembered_and_outlasts_new_days_and_any_period(archive, client, monkeypatch):
    config = archive.add(2).config()
    assert sensing(config, client) is None
    state(archive.day(0), 5.0)
    state(archive.day(1), 4.5)
    velproj.run(config, client=client, only="ingest")
    first = sensing(config, client)
    assert first.depth == 2.4 and "5 MHz" in first.source

    state(archive.add([2]).day(2), 4.5)
    with monkeypatch.context() as patch:
        patch.setattr(reading, "open_totals", lambda file, _: pytest.fail(f"opened {file} again"))
        assert sensing(config, client) == first
    state(archive.add([3]).day(3), 13.0)
    (warning,) = velproj.run(config, client=client, only="ingest").warnings
    assert "13 MHz" in warning
    assert sensing(config, client) == first
    assert sensing(archive.config("clean"), client, start=str(archive.day(2).stem[-8:])) == first


def test_the_setting_beats_the_files_and_changes_nothing_in_a_store(archive, client):
    state(archive.add(1).day(0), 5.0)
    velproj.run(archive.config(), client=client)
    before, config = snapshot(archive.store()), archive.config(radar={"frequency": 13})
    assert sensing(config, client).depth == 0.9
    assert velproj.run(config, client=client).done == 0
    assert snapshot(archive.store()) == before


@pytest.mark.parametrize(
    ("frequency", "projection", "lines"),
    [
        (None, {"method": "modal"}, []),
        (None, None, ["names no"]),
        (5, {"method": "column"}, ["measurement_depth = 2.4"]),
        (5, {"method": "modal", "measurement_depth": 0.0}, []),
    ],
)
def test_the_log(archive, client, caplog, frequency, projection, lines):
    config = archive.add(1).config(radar={"frequency": frequency} if frequency else {}, projection=projection)
    with caplog.at_level("INFO", "velproj"):
        sensing(config, client)
    said = [record.getMessage() for record in caplog.records if record.name.endswith("advice")]
    assert len(said) == len(lines) and all(part in line for part, line in zip(lines, said, strict=True))


def test_both_lines_reach_the_terminal_once(archive):
    state(archive.add(1).day(0), 5.0)
    command = [sys.executable, "-m", "velproj", "run", archive.config(projection=None), "--workers", "1"]
    shown = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert shown.count("`modal` is used") == shown.count("measurement_depth = 2.4") == 1
