"""A small synthetic coast with radar and tide gauges, whose archives have a file a day."""

import json

from velproj.demo import drag
from velproj.demo.radar import write_shelf
from velproj.demo.shelf import Shelf

SHELF = Shelf(rows=8, columns=10)


class Coast:
    def __init__(self, folder):
        self.folder = folder
        self._radar, self._drag = write_shelf(folder, SHELF, days=0), drag.write_archive(folder)
        self._records = {}
        for path in (folder / "drag/levels").iterdir():
            self._records[path.stem] = json.loads(path.read_text())
            path.unlink()

    def add_days(self, days):
        write_shelf(self.folder, SHELF, days)
        for station, record in self._records.items():
            for day in days:
                reply = record | {"data": record["data"][24 * day : 24 * (day + 1)]}
                (self.folder / f"drag/levels/{station}_{day:02}.json").write_text(json.dumps(reply))

    def config(self, root, store):
        """The config for a copy of the folder at root."""
        winds = self._radar["wind"]["sources"] + self._drag["wind"]["sources"]
        depths = self._radar["bathymetry"]["url"] + self._drag["bathymetry"]["url"]
        return {
            "output": {"url": str(store)},
            "bathymetry": {"url": [f"{root}/{url}" for url in depths]},
            "wind": {"sources": [source | {"url": f"{root}/{source['url']}"} for source in winds]},
            "radar": {"url": f"{root}/{self._radar['radar']['url']}", "block_hours": 48, "crop": "box"},
            "gauges": self._drag["gauges"] | {"url": f"{root}/{self._drag['gauges']['url']}"},
            "estuary": self._drag["estuary"] | {"resolution": [3.0, 2.1]},
            "drag": {"block_days": 2, "spin_up_days": 1, "offset_days": 7},
        }
