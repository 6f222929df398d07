"""A small synthetic archive for every job, and the store that each release wrote from it.

`inputs.tar.xz` holds a config and its files, and under `later/` one more day of each. `format-1.tar.xz` is
what `velproj run config.toml` wrote at commit ce63e28. Neither is ever made anew: a release with another
format adds its own store.
"""

import shutil
import tarfile
import tomllib
from pathlib import Path

import tomli_w

HERE = Path(__file__).parent
RELEASED_STORES = sorted(path.name.removesuffix(".tar.xz") for path in HERE.glob("format-*.tar.xz"))


def unpack(name, folder):
    with tarfile.open(HERE / f"{name}.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    return Path(folder)


def add_later_files(folder):
    shutil.copytree(folder / "later", folder, dirs_exist_ok=True)


def config(folder, name="results", **sections):
    """The sample's config with another store and some other settings. A section of None is left out."""
    settings = tomllib.loads((folder / "config.toml").read_text()) | {"output": {"url": f"{name}.zarr"}}
    for section, values in sections.items():
        settings[section] = None if values is None else settings.get(section, {}) | values
    path = folder / f"{name}.toml"
    path.write_text(tomli_w.dumps({key: value for key, value in settings.items() if value is not None}))
    return path
