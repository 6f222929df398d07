import os
from datetime import datetime

import pytest
import s3fs
import tomli_w

from tests.cloud.archives import totals, wind_table
from velproj.archives.bucket import Bucket
from velproj.cli import main
from velproj.core.errors import StoreError

SPAN = {"start": datetime(2020, 12, 1), "end": datetime(2021, 1, 1)}


@pytest.fixture
def command(archives, tmp_path, capsys):
    """Run `velproj mirror` with changes to a config of three sources; give its status and what it printed."""
    archives.files = {
        "/rtv/2020/202012/USEGC/202012050000_hfr_usegc_6km_rtv_uwls_SIO.nc": totals("2020-12-05", 0.1),
        "/ndbc/historical/stdmet/44014h2020.txt.gz": wind_table(*SPAN.values(), 4, compress=True),
    }

    def run(*options, period=SPAN, **changes):
        section = {
            "url": "mirror",
            "hfrnet": archives.section("hfrnet", regions="USEGC"),
            "coops": archives.section("coops", stations=[8000001]),
            "ndbc": archives.section("ndbc", stations=[44014]),
        }
        section = {key: value for key, value in (section | changes).items() if value is not None}
        (tmp_path / "config.toml").write_text(tomli_w.dumps({"period": period, "mirror": section}))
        with pytest.raises(SystemExit) as ending:
            main(["mirror", str(tmp_path / "config.toml"), *options])
        return ending.value.code, "".join(capsys.readouterr())

    return run


def test_a_second_run_into_s3_uploads_nothing(command, s3, monkeypatch):
    filesystem = s3fs.S3FileSystem(**s3, use_listings_cache=False)
    filesystem.mkdir("mirrored")
    status, printed = command(url="s3://mirrored/archive", storage_options=s3)
    assert status == 0 and "coops: 4 written" in printed
    assert [
        name.removeprefix("mirrored/archive/")
        for name in filesystem.find("mirrored")
        if "_mirror" not in name
    ] == [
        "coops/8000001/MSL/8000001_202012.json",
        "coops/8000001/datums.json",
        "coops/8000001/harcon.json",
        "coops/stations.csv",
        "hfrnet/USEGC/6km/2020/12/USEGC_6km_202012050000.nc",
        "ndbc/44014/44014h2020.txt",
    ]
    operations, call = [], s3fs.S3FileSystem._call_s3

    def recording(self, method, *arguments, **options):
        operations.append(method)
        return call(self, method, *arguments, **options)

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", recording)
    assert command(url="s3://mirrored/archive", storage_options=s3)[0] == 0
    assert {method.split("_")[0] for method in operations} <= {"get", "head", "list"} and operations


def test_a_failure_gives_status_1_after_the_other_sources(command, archives, folder):
    archives.faults["/rtv"] = [500] * 3
    status, printed = command()
    assert status == 1 and "HTTP 500" in printed
    assert (folder / "ndbc/44014/44014h2020.txt").exists()


def test_only_and_dry_run(command, archives, folder):
    status, printed = command("--dry-run", "--start", "2020-06-01")
    assert status == 0 and "hfrnet, coops, ndbc from 2020-06-01" in printed
    assert not archives.requests and not folder.exists()
    assert command("--only", "ndbc")[0] == 0
    assert archives.asked("/ndbc") == archives.requests


@pytest.mark.parametrize(
    ("options", "changes", "message"),
    [
        (["--only", "noaa"], {}, "Choose from: hfrnet, coops, ndbc"),
        (["--start", "yesterday"], {}, "is not a date"),
        (["--start", "2022-01-01"], {}, "must come before"),
        ([], {"period": {}}, "needs a first day"),
        ([], {"hfrnet": None, "coops": None, "ndbc": None}, "nothing to copy"),
        ([], {"boxes": [{"name": "coops", "url": "a.nc"}]}, "is taken"),
        ([], {"boxes": [{"name": "a", "url": "a.nc", "variable": "u"}]}, "Did you mean 'variables'"),
        ([], {"boxes": [{"name": "my box", "url": "a.nc"}]}, "letters, digits"),
    ],
)
def test_a_slip_in_the_config_gives_status_2_before_any_request(command, archives, options, changes, message):
    status, printed = command(*options, **changes)
    assert status == 2 and message in printed
    assert not archives.requests


def test_a_full_disk_leaves_the_old_file_and_no_partial_one(tmp_path, monkeypatch):
    bucket = Bucket(str(tmp_path), {})
    bucket.write("a/file", b"old")

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StoreError, match="No space left"):
        bucket.write("a/file", b"new")
    assert [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()] == [b"old"]


def test_what_a_killed_run_left_half_written_is_cleared_later(tmp_path):
    partial = tmp_path / "_mirror/partial"
    partial.mkdir(parents=True)
    for name in ("abandoned", "being-written"):
        (partial / name).write_bytes(b"half")
    os.utime(partial / "abandoned", (0, 0))
    Bucket(str(tmp_path), {})
    assert [path.name for path in partial.iterdir()] == ["being-written"]
