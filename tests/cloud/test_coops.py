import json
from datetime import datetime
from functools import partial

import numpy as np
import pytest

from tests.cloud.archives import level, rewritten, stamps
from velproj.readers.gauges import open_gauges, read_gauges
from velproj.readers.harmonics import open_harmonics
from velproj.settings.gauges import GaugeSettings

pytestmark = pytest.mark.filterwarnings("error::velproj.core.errors.VelprojWarning")


@pytest.fixture
def coops(copy):
    return partial(copy, "coops", stations=8000001, products="levels")


def errors(folder):
    """Mirrored less true levels."""
    found = open_gauges(f"{folder}/coops/*/MSL/*.json")["water_level"].squeeze("station")
    return found - [level(moment) for moment in found["time"].values.astype("datetime64[s]").tolist()]


def months_asked(archives):
    return [(r.query["begin_date"][:6], r.query["product"]) for r in archives.asked("datagetter")]


def test_whole_months_come_within_the_limit_and_read_as_metres_in_utc(coops, archives, folder):
    assert coops("2020-12-20", "2021-01-10").failures == []
    assert months_asked(archives) == [("202012", "water_level"), ("202101", "water_level")]
    found = errors(folder)
    assert int(found.count()) == 62 * 240 - 20  # an hour of each month is empty
    assert float(abs(found).max()) < 6e-4


def test_preliminary_months_are_asked_for_until_verified(coops, archives, folder):
    coops("2021-01-01")
    assert float(errors(folder).sel(time="2021-02").mean()) == pytest.approx(0.05, abs=1e-3)
    before = stamps(folder)
    archives.requests.clear()
    assert coops("2021-01-01").written == 0
    assert stamps(folder) == before
    assert months_asked(archives) == [("202102", "water_level"), ("202103", "water_level")]

    archives.verified_until = datetime(2021, 3, 1)
    coops("2021-01-01")
    assert rewritten(before, stamps(folder)) == ["coops/8000001/MSL/8000001_202102.json"]
    assert float(abs(errors(folder).sel(time="2021-02")).max()) < 6e-4
    archives.requests.clear()
    coops("2021-01-01")
    assert months_asked(archives) == [("202103", "water_level")]


def forget_epochs(folder):
    """Make the ledger as release 0.1.0 wrote it."""
    [ledger] = folder.rglob("*.ledger")
    entries = json.loads(ledger.read_text())
    ledger.write_text(json.dumps({name: {"final": entry["final"]} for name, entry in entries.items()}))


@pytest.mark.parametrize("released", [False, True])
def test_a_new_datum_epoch_moves_every_month_and_leaves_no_step(coops, archives, folder, released):
    coops("2020-12-01", "2021-01-01")
    if released:
        forget_epochs(folder)
    archives.requests.clear()
    assert (coops("2020-12-01", "2021-01-01").unchanged, months_asked(archives)) == (2, [])
    archives.epoch, archives.rise = "2002-2020", 0.08
    assert coops("2021-01-01", "2021-02-01").failures == []  # December is outside this span
    assert float(abs(errors(folder) + 0.08).max()) < 6e-4
    archives.requests.clear()
    coops("2020-12-01", "2021-02-01")
    assert months_asked(archives) == []


def test_a_month_that_stays_on_the_old_epoch_is_a_failure_until_it_comes(coops, archives, folder):
    coops("2021-01-01", "2021-02-01")
    archives.epoch, archives.rise, archives.no_data = "2002-2020", 0.08, {"water_level", "hourly_height"}
    assert "not on the datum epoch 2002-2020" in coops("2021-01-01", "2021-02-01").failures[0]
    archives.no_data = set()
    assert coops("2021-01-01", "2021-02-01").written == 1


def test_a_month_fetched_while_the_epoch_was_unknown_is_fetched_again(coops, archives):
    archives.faults["datums.json"] = [503] * 3
    assert "epoch is not checked" in coops("2021-01-01", "2021-02-01").warnings[0]
    archives.requests.clear()
    assert coops("2021-01-01", "2021-02-01").written == 0
    assert months_asked(archives) == [("202101", "water_level")]


def test_a_verified_month_that_is_still_growing_is_not_final(coops, archives):
    archives.now = datetime(2021, 1, 31, 12)
    coops("2021-01-01")
    archives.now = datetime(2021, 2, 1)
    assert coops("2021-01-01").written == 1


@pytest.mark.filterwarnings("default::velproj.core.errors.VelprojWarning")
@pytest.mark.parametrize("status", [200, 400])
def test_no_data_is_never_final(coops, archives, folder, status):
    archives.error_status, archives.no_data = status, {"water_level", "hourly_height"}
    tally = coops("2021-01-01", "2021-02-01")
    assert (tally.empty, tally.failures, list(folder.rglob("*.json"))) == (1, [], [])
    archives.no_data = {"water_level"}
    coops("2021-01-01", "2021-02-01")
    assert int(errors(folder).count()) == 31 * 24 - 1
    archives.no_data = set()
    coops("2021-01-01", "2021-02-01")
    assert int(errors(folder).count()) == 31 * 240 - 10


def test_an_outage_takes_nothing_away(coops, archives, folder):
    coops("2021-02-01")
    before = stamps(folder)
    archives.no_data = {"water_level", "hourly_height"}
    coops("2021-02-01")
    assert stamps(folder) == before


def test_old_years_come_as_hourly_heights(coops, archives, folder):
    archives.six_minute_from = datetime(2019, 12, 25)
    coops("2019-11-01", "2020-02-01")
    counts = errors(folder).resample(time="MS").count()
    assert counts.values.tolist() == [30 * 24 - 1, 31 * 24 - 1, 31 * 240 - 10]


def test_requests_are_spaced_and_throttling_doubles_the_wait(coops, archives):
    archives.faults["datagetter"] = [403, 403]
    tally = coops("2021-03-01", pause_seconds=0.05, backoff_seconds=0.1, products=["levels", "datums"])
    assert tally.failures == []
    waits = np.diff([request.began for request in archives.requests])
    assert (waits >= [0.05, 0.05, 0.1, 0.2, 0.05]).all()


def test_the_servers_own_wait_is_kept(coops, archives):
    archives.faults["datagetter"] = ["come back later"]
    coops("2021-03-01")
    refused, answered = archives.asked("datagetter")
    assert answered.began - refused.began >= 1


def test_a_month_that_fails_leaves_the_others_and_comes_later(coops, archives):
    archives.faults["datagetter"] = ["cut without length", "maintenance", 403]
    tally = coops("2021-02-01")
    assert "2021-02" in tally.failures[0] and "HTTP 403" in tally.failures[0]
    assert coops("2021-02-01").written == 1


@pytest.mark.parametrize("status", [200, 400])
def test_a_wrong_station_is_asked_for_once_and_stops_no_other(coops, archives, folder, status):
    archives.error_status = status
    tally = coops("2021-02-01", stations=["1234567", "8000002"])
    assert tally.failures == [
        "station 1234567, levels: CO-OPS answered: Wrong Station ID: Please submit a valid station ID"
    ]
    assert len(list(folder.glob("coops/8000002/MSL/*.json"))) == 2


@pytest.mark.parametrize("feet", [False, True])
def test_constants_and_datums_read_as_metres_whatever_the_server_sends(coops, archives, folder, feet):
    archives.ignores_units = feet
    stations, everything = ["8000002", "8000001"], ["levels", "constants", "datums"]
    coops("2021-01-01", "2021-02-01", stations=stations, products=everything, datum="MLLW")
    table = f"{folder}/coops/stations.csv"
    constants = open_harmonics(f"{folder}/coops/*/harcon.json", stations=table).sel(constituent="M2")
    np.testing.assert_allclose(constants["amplitude"], 0.5)
    np.testing.assert_allclose(constants["phase"], 40)
    assert dict(zip(constants["station"].values, constants["lat"].values, strict=True)) == {
        "8000001": 37.5,
        "8000002": 37.0,
    }
    settings = GaugeSettings(
        url=f"{folder}/coops/*/MLLW/*.json",
        datum="MLLW",
        datums=f"{folder}/coops/*/datums.json",
        stations=table,
    )
    first = read_gauges(settings)["water_level"].isel(time=0)
    np.testing.assert_allclose(first, level(datetime(2021, 1, 1)), atol=1e-3)


def test_constants_need_no_span(coops):
    assert coops(None, products="constants").written == 2


def test_refresh_asks_again_but_writes_only_changes(coops, archives, folder):
    coops("2021-01-01", "2021-02-01")
    before = stamps(folder)
    coops("2021-01-01", "2021-02-01", refresh=True)
    assert len(months_asked(archives)) == 2
    assert stamps(folder) == before
