"""Finding files, and fetching them within the limits."""

import bz2
import gzip
import lzma

import pytest

from velproj import InputError
from velproj.readers import files

CONTENT = bytes(range(256)) * 40


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_files_are_unpacked_up_to_the_limit(tmp_path, monkeypatch, compress):
    (tmp_path / "a").write_bytes(compress(CONTENT))
    (file,) = files.find_files(tmp_path / "a")
    assert (file.peek(5), file.read_bytes()) == (CONTENT[:5], CONTENT)
    monkeypatch.setattr(files, "_KEPT_WHILE_COUNTING", 100)
    assert file.read_bytes() == CONTENT
    monkeypatch.setattr(files, "MAX_FILE_BYTES", len(CONTENT) - 1)
    with pytest.raises(InputError, match="the limit"):
        file.read_bytes()


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_a_truncated_compressed_file_is_refused(tmp_path, compress):
    (tmp_path / "a").write_bytes(compress(CONTENT)[:-9])
    with pytest.raises(InputError, match="compressed data are damaged"):
        files.find_files(tmp_path / "a")[0].read_bytes()


@pytest.mark.parametrize(
    ("name", "cause"), [("a.nc", "no such file"), ("*.nc", "no file matches"), ("", "is a folder")]
)
def test_what_is_not_there_is_named(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        files.find_files(tmp_path / name)
