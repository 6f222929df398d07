import numpy as np
import pytest
import xarray as xr

from tests.drag.basins import Channel
from velproj.analysis.drag import build_estuary
from velproj.analysis.drag.estuary import Estuary
from velproj.core.errors import ConfigError, InputError, VelprojWarning
from velproj.settings.drag import DragSettings


@pytest.mark.parametrize("bearing", [0, 37, 90, 140, 200, 290])
def test_a_river_narrower_than_a_cell_stays_open_and_holds_its_volume(bearing):
    river = Channel(length=40e3, width=750, depth=5.0, bearing=bearing, lat=-33.0)
    estuary = Estuary(river.grid(subdivisions=16), DragSettings())
    assert (estuary.area * estuary.depth).sum() == pytest.approx(40e3 * 750 * 5, rel=0.03)
    head = river.stations([39.5e3])
    assert estuary.locate(head["lat"].values, head["lon"].values)[1] < 100


def test_the_basin_may_cross_the_date_line():
    across, beside = (Channel(lon=lon, lat=-17.0).grid() for lon in (179.8, 10.0))
    np.testing.assert_allclose(across["wet_fraction"], beside["wet_fraction"])


def test_bathymetry_may_be_a_dataset():
    channel = Channel()
    lat, lon = np.linspace(0.2, -0.2, 400), np.linspace(9.8, 10.8, 900)
    depth = xr.DataArray(channel.bed(lat[:, None], lon), {"lat": lat, "lon": lon}, name="depth")
    options = {
        "bbox": [9.9, -0.1, 10.7, 0.1],
        "resolution": 1,
        "mouth": [[10, -0.05], [10, 0.05]],
        "inside": [10.2, 0],
    }
    exact = build_estuary(channel.bed, **options)["wet_fraction"].values.sum()
    assert build_estuary(depth.where(depth > 0).to_dataset(), **options)[
        "wet_fraction"
    ].values.sum() == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"mouth": [[10.0, -0.05], [10.0, 0.01]]},
            r"does not close the basin: it ends in water at \[10.0, 0.01\]",
        ),
        ({"mouth": [[10.0, 0.04], [10.1, 0.04]]}, "does not close the basin: it crosses none"),
        ({"mouth": [[-0.05, 10.0], [0.05, 10.0]]}, r"Points are \[lon, lat\]"),
        ({"inside": [10.2, 0.045]}, "is on land.*nearest water is 2.1 km"),
        ({"inside": [0.0, 10.2]}, "outside bbox"),
        ({"resolution": 0.001}, "too many.*arc minutes"),
        ({"resolution": 60}, "too few"),
        ({"mouth": [[10.0, 0.0]]}, "mouth"),
    ],
)
def test_a_bad_layout_is_refused_with_its_mend(change, message):
    with pytest.raises(ConfigError, match=message):
        Channel().grid(**change)


def test_a_second_entrance_must_be_closed_too():
    def island(along, across):
        return np.where((np.abs(along) < 1500) & (np.abs(across) < 1000), -1.0, 10.0)

    channel = Channel(depth=island)
    with pytest.raises(ConfigError, match="another channel leads round it"):
        channel.grid(mouth=[channel.place(0, 0), channel.place(0, 4000)])
    assert channel.grid()["mouth_position"].count() >= 2


def test_missing_or_upside_down_bathymetry_is_named():
    with pytest.raises(InputError, match="covers nothing"):
        build_estuary(
            lambda lat, lon: lat * np.nan,
            bbox=[0, 0, 1, 1],
            resolution=5,
            mouth=[[0, 0], [0, 1]],
            inside=[0.5, 0.5],
        )
    with pytest.raises(InputError, match="heights in place of depths"):
        Channel(depth=-10.0).grid()


def test_a_box_that_cuts_the_basin_warns():
    with pytest.warns(VelprojWarning, match="cuts through the basin"):
        Channel().grid(bbox=[9.9, -0.1, 10.4, 0.1])


def test_a_gauge_takes_no_level_from_across_a_spit():
    def split(along, across):
        return np.where((along > 10e3) & (np.abs(across - 1000) < 300), -1.0, 10.0)

    channel = Channel(depth=split)
    estuary, gauge = Estuary(channel.grid(), DragSettings()), channel.stations([30e3], 600)
    weights = estuary.locate(gauge["lat"].values, gauge["lon"].values)[0]
    assert weights.sum() == pytest.approx(1)
    assert (estuary.lat[weights.indices] > channel.place(0, 1000)[1]).all()
