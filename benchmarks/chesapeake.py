"""Configs of the drag job on the real Chesapeake data, for the benchmarks that share them."""

from pathlib import Path

import xarray as xr
from distributed import Client

from velproj.jobs.run import run

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
GAUGES = DATA / "gauges"
PAPER_GAUGES = "8574070 8574680 8575512 8571892 8577330 8635750 8637624 8632200 8638610 8638863".split()  # noqa: SIM905
GRID = {
    "bbox": [-77.35, 36.80, -75.60, 39.60],
    "resolution": [1.25, 1.0],
    "mouth": [[-76.02, 36.90], [-75.96, 37.16]],
    "inside": [-76.1, 37.5],
}
MESH = str(DATA / "bathymetry" / "chesapeake-hgrid.ll")
ETOPO = str(DATA / "bathymetry" / "chesapeake-etopo.asc")
#: The other bathymetry, and each gauge left out in turn.
ENSEMBLE = {"leave_out_gauges": True, "members": {"etopo": {"bathymetry.url": ETOPO}}}
THOMAS_POINT = {
    "url": str(DATA / "wind" / "ndbc-tplm2" / "tplm2h2020.txt"),
    "height": 18.0,
    "lat": 38.9,
    "lon": -76.4,
}


def config(gauges: dict, boundary: str = "8638901", grid: dict | None = None, **sections: dict) -> dict:
    return {
        "bathymetry": {"url": MESH},
        "gauges": {"stations": str(GAUGES / "stations.csv"), **gauges},
        "estuary": GRID | {"boundary_station": boundary} | (grid or {}),
        **sections,
    }


def november_1983(**sections: dict) -> dict:
    gauges = {
        "harmonics": str(GAUGES / "harmonics" / "*.json"),
        "constituents": ["M2", "S2", "N2", "K1", "O1"],
        "assimilate": PAPER_GAUGES,
    }
    return config(gauges, **{"period": {"start": "1983-11-02", "end": "1983-11-20"}, **sections})


def january_2020(**sections: dict) -> dict:
    return config({"url": str(GAUGES / "january-2020" / "*.csv")}, **sections)


def year_2017(**sections: dict) -> dict:
    """Solomons and Money Point, with the mouth from the constants of 8638901, on cells twice as large."""
    sources = [
        {"url": str(GAUGES / "solomons-2017" / "*.csv"), "time_zone": "America/New_York", "units": "m"},
        {"url": str(GAUGES / "money-point" / "moneypoint_2017.csv"), "id": "8639348"},
    ]
    return config(
        {"sources": sources, "harmonics": str(GAUGES / "harmonics" / "8638901.json")},
        grid={"bbox": [-77.35, 36.7667, -75.60, 39.60], "resolution": [2.5, 2.0], "subdivisions": 16},
        **{"period": {"start": "2017-01-01", "end": "2018-01-01"}, **sections},
    )


def fitted(settings: dict, store: Path, client: Client) -> xr.Dataset:
    """Run the job, and give its /drag group."""
    run(settings | {"output": {"url": str(store)}}, client=client)
    return xr.open_zarr(store, group="drag").load()
