import pytest
import tomli_w

from velproj.demo.parts import merged
from velproj.demo.radar import write_shelf
from velproj.demo.shelf import Shelf


class Archive:
    """A small synthetic radar archive that can grow, and configs that read it."""

    def __init__(self, folder):
        self.folder = folder
        self.shelf = Shelf(rows=10, columns=12)

    def add(self, days):
        self.settings = write_shelf(self.folder, self.shelf, days=days)
        return self

    def day(self, number):
        return sorted((self.folder / "radar" / "totals").rglob("*.nc"))[number]

    def config(self, name="out", **sections):
        settings = merged(self.settings, {"output": {"url": f"{name}.zarr"}, "radar": {"block_hours": 24}})
        for section, values in sections.items():
            settings[section] = settings.get(section, {}) | values if values is not None else None
        path = self.folder / f"{name}.toml"
        path.write_text(tomli_w.dumps({key: value for key, value in settings.items() if value is not None}))
        return path

    def store(self, name="out"):
        return self.folder / f"{name}.zarr"


@pytest.fixture
def archive(tmp_path):
    return Archive(tmp_path)
