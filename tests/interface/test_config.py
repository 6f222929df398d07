import contextlib
import re
import subprocess
import sys
import tomllib

import numpy as np
import pytest

import velproj
from velproj.cli import main
from velproj.jobs.config import RootConfig, load_config
from velproj.jobs.reference import STARTER_JOBS, section, settings_of, starter_config

RADAR = """
[output]
url = "s3://coast/out.zarr"
[period]
start = 2018-03-01
end = 2018-03-02T01:00:00+01:00
[bathymetry]
url = "fonds/baie-de-Sète.grd"
[wind]
calm = true
[radar]
url = ["a/**/*.nc", "/b/*.nc"]
"""


def load(tmp_path, text):
    path = tmp_path / "config.toml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_config(path)


def test_paths_start_at_the_config_and_times_are_utc(tmp_path):
    config = load(tmp_path, RADAR)
    assert (
        config.radar.url == [f"{tmp_path}/a/**/*.nc", "/b/*.nc"]
        and config.output.url == "s3://coast/out.zarr"
    )
    assert config.period.bounds() == (np.datetime64("2018-03-01"), np.datetime64("2018-03-02"))
    assert config.jobs() == ["radar"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_config_saved_on_windows(tmp_path, encoding, line_end):
    assert load(tmp_path, RADAR.replace("\n", line_end).encode(encoding)) == load(tmp_path, RADAR)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("calm", "clam", r"\[wind\] 'clam' is not a known key. Did you mean 'calm'"),
        ("[radar]", "[radars]", "not a known section. Did you mean 'radar'"),
        (
            "[radar]",
            "[projection]\nmethod = 'mode'\n[radar]",
            r"\[projection\] method: .*'modal', 'column' or 'turbulent'",
        ),
        ("[radar]", "[radar]\nbbox = [1, 5, 2, 4]", "west, south, east, north"),
        ("start = 2018-03-01", "start = 2019-03-01", "must come before"),
        ("start = 2018-03-01", "start = 2018", "not a date"),
        ('url = "s3://coast/out.zarr"', "", r"\[output\] url is missing"),
        ("[wind]\ncalm = true", "", "needs wind"),
        ("fonds/baie", r"C:\Users\baie", "forward slashes"),
    ],
)
def test_faults_name_the_file_the_key_and_the_mend(tmp_path, old, new, message):
    with pytest.raises(velproj.ConfigError, match=f"config.toml: .*{message}"):
        load(tmp_path, RADAR.replace(old, new))


@pytest.mark.parametrize(
    "line",
    [
        'url = "s3://a/b"\nstorage_options = {secret = "hunter2"}',
        'url = "s3://a/b"\nstorage_options.client_kwargs.aws_secret_access_key = "hunter2"',
        'url = "https://me:hunter2@localhost/b"',
    ],
)
def test_credentials_are_refused_and_not_repeated(tmp_path, line):
    with pytest.raises(velproj.ConfigError, match="environment") as caught:
        load(tmp_path, RADAR.replace('url = "s3://coast/out.zarr"', line))
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("option", "is_secret"),
    [
        ('s3_additional_kwargs = {SSEKMSKeyId = "alias/coast", BucketKeyEnabled = true}', False),
        ('token = "google_default"', False),
        ('token = "/run/secrets/gcs.json"', False),
        ('key_filename = "~/.ssh/id_ed25519", look_for_keys = false', False),
        ('s3_additional_kwargs = {SSECustomerKey = "hunter2"}', True),
        ('token = "hunter2"', True),
        ('token = {private_key = "hunter2"}', True),
        ('client_kwargs = {aws_access_key_id = "hunter2"}', True),
        ('headers = {Authorization = "Bearer hunter2"}', True),
        ('connection_string = "hunter2"', True),
        ('password = "cloud"', True),
        ('hosts = [{passphrase = "hunter2"}]', True),
    ],
)
def test_an_option_that_names_a_key_is_not_a_credential(tmp_path, option, is_secret):
    place = 'url = "s3://coast/out.zarr"'
    with pytest.raises(velproj.ConfigError, match="credential") if is_secret else contextlib.nullcontext():
        load(tmp_path, RADAR.replace(place, f"{place}\nstorage_options = {{{option}}}"))


@pytest.mark.parametrize("job", STARTER_JOBS)
def test_init_prints_a_valid_config_whose_commented_defaults_are_the_defaults(tmp_path, capsys, job):
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["init", job])
    text = capsys.readouterr().out
    config = load(tmp_path, text)
    assert config.jobs() == [job] and text == starter_config(job)
    active, _, _ = text.partition("# Optional.")
    uncommented = re.sub(r"^# (\w+ = (?!\.\.\.))", r"\1", active, flags=re.MULTILINE)
    assert tomllib.loads(uncommented) != tomllib.loads(active)
    assert load(tmp_path, uncommented).model_dump() == config.model_dump()


def test_init_shows_what_goes_with_the_turbulent_method():
    text = starter_config("radar")
    for line in ("[stratification]", "velocity_error = 0.0 ", "measurement_depth = ...", "roughness ="):
        assert f"\n# {line}" in text
    projection = text.partition("\n[projection]")[2].partition("\n[")[0]
    assert not re.search(r"^# (bed|frequency|spin_up_hours|eddy_viscosity) =", projection, re.MULTILINE)


@pytest.mark.parametrize("name", RootConfig.model_fields)
def test_every_setting_is_described(name):
    assert [setting.key for setting in settings_of(section(name)) if not setting.description] == []


def test_a_fault_is_one_line_and_exit_status_two(tmp_path):
    result = subprocess.run(
        [sys.executable, "-m", "velproj", "run", "none.toml"], capture_output=True, text=True
    )
    assert result.returncode == 2 and result.stderr.count("\n") == 1 and "none.toml" in result.stderr


def test_help_imports_nothing_heavy():
    code = "import sys, velproj.cli; print({'numpy', 'pydantic', 'rich', 'xarray'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_every_public_name_resolves_and_is_documented():
    assert [name for name in velproj.__all__ if not getattr(velproj, name).__doc__] == []
