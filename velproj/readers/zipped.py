"""Zip archives that stand for one input: a single file, or the datasets of one download."""

import zipfile
from typing import IO

SIGNATURE = b"PK\x03\x04"

_DATASETS = (b"CDF", b"\x89HDF", b"GRIB")


def members_of(stream: IO[bytes]) -> list[IO[bytes]]:
    """The one file in an archive, or all its datasets. Empty for any other, such as a spreadsheet."""
    try:
        archive = zipfile.ZipFile(stream)
        entries = [one for one in archive.infolist() if not one.is_dir() and "__MACOSX/" not in one.filename]
        if len(entries) > 1:
            entries = [one for one in entries if archive.open(one).read(4).startswith(_DATASETS)]
        return [archive.open(one) for one in entries]
    except (zipfile.BadZipFile, RuntimeError, ValueError) as error:  # the second for a password
        raise OSError(f"the zip archive or spreadsheet cannot be opened: {error}") from error
