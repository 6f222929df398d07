from datetime import datetime
from functools import partial

import numpy as np
import pytest

from tests.cloud.archives import rewritten, stamps, totals
from velproj.archives.hfrnet import read_listing
from velproj.readers.radar import open_radar

JANUARY, FEBRUARY = "/rtv/2021/202101/USEGC/", "/rtv/2021/202102/USEGC/"
OLD = JANUARY + "202101312300_hfr_usegc_6km_rtv_uwls_SIO.nc"


def new_name(hour, created="20210301000000"):
    return f"{FEBRUARY}rtv-usegc-6km-uwls_v1r0_hfr_s202102010{hour}0000_e202102010{hour}0000_c{created}.nc"


@pytest.fixture
def hfrnet(archives, copy):
    archives.files = {
        JANUARY + "202101312200_hfr_usegc_6km_rtv_uwls_NDBC.nc": totals("2021-01-31T22", 0.1, "scipy"),
        JANUARY + "202101312300_hfr_usegc_6km_rtv_uwls_NDBC.nc": totals("2021-01-31T23", 0.9),
        OLD: totals("2021-01-31T23", 0.2),
        JANUARY + "202101312300_hfr_usegc_6km_rtv_uwls_25hr_average_SIO.nc": totals("2021-01-31T23", 0.8),
        JANUARY + "202101312300_hfr_usegc_2km_rtv_uwls_SIO.nc": totals("2021-01-31T23", 0.7),
        new_name(0): totals("2021-02-01T00", 0.3),
        new_name(1): totals("2021-02-01T01", 0.6),
        new_name(1, "20210302000000"): totals("2021-02-01T01", 0.4),
    }
    return partial(copy, "hfrnet", "2021-01-01", regions="usegc")


def speeds(folder):
    return open_radar(f"{folder}/hfrnet/USEGC/6km/**/*.nc")["u"].mean(["lat", "lon"]).values


def test_both_namings_give_each_hour_once_and_no_mean(hfrnet, folder):
    tally = hfrnet()
    assert (tally.written, tally.empty, tally.failures) == (4, 1, [])  # March is not there yet
    np.testing.assert_allclose(speeds(folder), [0.1, 0.2, 0.3, 0.4], atol=1e-6)


def test_the_producer_and_the_span_are_honoured(hfrnet, folder):
    hfrnet(end="2021-02-01T01:00", producer="NDBC")
    np.testing.assert_allclose(speeds(folder), [0.1, 0.9, 0.3], atol=1e-6)


@pytest.mark.parametrize("dated", [True, False])
def test_only_rewritten_hours_are_downloaded_and_written(hfrnet, archives, folder, dated):
    archives.dated_listings = dated
    hfrnet()
    before = stamps(folder)
    archives.requests.clear()
    assert hfrnet().unchanged == 4
    assert stamps(folder) == before
    assert [request.status for request in archives.asked(".nc")] == ([] if dated else [304] * 4)

    archives.files[OLD] = totals("2021-01-31T23", 0.25)
    archives.files[new_name(0, "20210305000000")] = totals("2021-02-01T00", 0.35)
    assert hfrnet().written == 2
    assert len(rewritten(before, stamps(folder))) == 2
    np.testing.assert_allclose(speeds(folder), [0.1, 0.25, 0.35, 0.4], atol=1e-6)


@pytest.mark.parametrize("fault", ["cut", "maintenance", 503])
def test_a_passing_fault_is_tried_again(hfrnet, archives, folder, fault):
    archives.faults[OLD] = [fault, fault]
    assert hfrnet().failures == []
    stored = folder / "hfrnet/USEGC/6km/2021/01/USEGC_6km_202101312300.nc"
    assert stored.read_bytes() == archives.files[OLD]


@pytest.mark.parametrize("fault", ["cut", "cut without length"])
@pytest.mark.parametrize("name", [OLD, JANUARY + "202101312200_hfr_usegc_6km_rtv_uwls_NDBC.nc"])
def test_a_cut_file_is_not_kept_and_the_next_run_fetches_only_it(hfrnet, archives, folder, fault, name):
    archives.faults[name] = [fault] * 3
    tally = hfrnet()
    assert name.split("/")[-1] in "".join(tally.failures + tally.warnings)
    assert len(list(folder.rglob("*.nc"))) == 3

    archives.faults.clear()
    archives.requests.clear()
    assert hfrnet().written == 1
    assert [request.path for request in archives.asked(".nc")] == [name]


def test_an_empty_file_is_asked_for_again(hfrnet, archives):
    whole, archives.files[OLD] = archives.files[OLD], b""
    assert hfrnet().written == 3
    archives.files[OLD] = whole
    assert hfrnet().written == 1


def test_a_lost_ledger_rewrites_nothing_and_a_lost_file_comes_back(hfrnet, folder):
    hfrnet()
    before = stamps(folder)
    (folder / "_mirror/hfrnet/USEGC/6km/2021/01.ledger").write_text("{damaged")
    lost = "hfrnet/USEGC/6km/2021/02/USEGC_6km_202102010000.nc"
    (folder / lost).unlink()
    hfrnet()
    assert rewritten(before, stamps(folder)) == [lost]


def test_a_service_that_is_down_is_left_alone(copy, archives):
    archives.faults["/rtv"] = [503] * 1000
    tally = copy("hfrnet", "2010-01-01", regions="USEGC")
    assert len(archives.requests) == 9
    assert "left for the next run" in tally.failures[-1]


def test_a_resolution_that_is_not_there_names_those_that_are(hfrnet):
    assert "It has 2km, 6km." in hfrnet(resolutions="1km").warnings[0]


def test_a_listing_in_plain_lines_is_read_too():
    name = "202004030900_hfr_usegc_2km_rtv_uwls_NDBC.nc"
    mean = "rtv-usegc-2km-uwls_v1r0_hfr_s20200402210000_e20200403220000_c20250107174439.nc"
    page = f'<pre><a href="/a/{name}">x</a>  03-Apr-2020 11:02  296K\n<a href="{mean}">y</a> 1K\n</pre>'
    [offer] = read_listing(page, "SIO")
    assert (offer.name, offer.hour, offer.details) == (
        name,
        datetime(2020, 4, 3, 9),
        "03-Apr-2020 11:02 296K",
    )


def test_real_files_of_both_namings_pass_unchanged(copy, archives, folder, data):
    [new], [old] = (list((data / "radar/formats").glob(pattern)) for pattern in ("rtv-ushi*", "2020*usegc*"))
    archives.now = datetime(2025, 2, 1)
    archives.files[f"/rtv/2023/202301/USHI/{new.name}"] = new.read_bytes()
    archives.files[f"/rtv/2020/202004/USEGC/{old.name}"] = old.read_bytes()
    copy("hfrnet", "2023-01-01", "2023-02-01", regions="USHI")
    copy("hfrnet", "2020-04-01", "2020-05-01", regions="USEGC", resolutions="2km")
    assert [path.read_bytes() for path in sorted(folder.rglob("*.nc"))] == [
        old.read_bytes(),
        new.read_bytes(),
    ]
