from datetime import datetime
from functools import partial

import pytest

from tests.cloud.archives import rewritten, stamps, wind_table
from velproj.readers.wind import open_wind

YEAR = "/ndbc/historical/stdmet/abcd1h2020.txt.gz"
REAL_TIME = "/ndbc/realtime2/ABCD1.txt"


@pytest.fixture
def ndbc(archives, copy):
    archives.files = {
        YEAR: wind_table(datetime(2020, 12, 1), datetime(2021, 1, 1), 4, compress=True),
        "/ndbc/stdmet/Jan/abcd112021.txt.gz": wind_table(
            datetime(2021, 1, 1), datetime(2021, 2, 1), 5, compress=True
        ),
        REAL_TIME: wind_table(datetime(2021, 1, 24), datetime(2021, 3, 10), 7, real_time=True),
    }
    return partial(copy, "ndbc", "2020-12-01", stations="ABCD1")


def by_month(folder):
    """The count and the mean speed of each month's mirrored wind."""
    months = open_wind(f"{folder}/ndbc/abcd1/*.txt", height=10)["wind_u"].squeeze().resample(time="MS")
    return list(zip(months.count().values.tolist(), months.mean().values.round(3).tolist(), strict=True))


def test_each_time_comes_once_from_its_most_settled_file(ndbc, folder):
    assert ndbc().failures == []
    assert by_month(folder) == [(744, 4), (744, 5), (672, 7), (216, 7)]


def test_nothing_new_downloads_no_archive_and_writes_nothing(ndbc, archives, folder):
    ndbc()
    before = stamps(folder)
    archives.requests.clear()
    assert ndbc().unchanged == 4
    assert stamps(folder) == before
    assert [request.path for request in archives.requests if request.status == 200] == [REAL_TIME]


def test_rows_that_leave_the_real_time_window_stay(ndbc, archives, folder):
    ndbc()
    before = stamps(folder)
    archives.now = datetime(2021, 3, 25)
    archives.files[REAL_TIME] = wind_table(datetime(2021, 2, 8), archives.now, 7, real_time=True)
    ndbc()
    assert rewritten(before, stamps(folder)) == ["ndbc/abcd1/abcd1_202103.txt"]
    assert by_month(folder)[2:] == [(672, 7), (576, 7)]


def test_checked_files_replace_preliminary_ones(ndbc, archives, folder):
    ndbc()
    archives.files["/ndbc/stdmet/Feb/abcd1.txt"] = wind_table(datetime(2021, 2, 1), datetime(2021, 3, 1), 6)
    ndbc()
    assert by_month(folder)[2] == (672, 6)

    archives.now = datetime(2022, 2, 15)
    archives.files[YEAR.replace("2020", "2021")] = wind_table(
        datetime(2021, 1, 1), datetime(2021, 4, 1), 8, compress=True
    )
    ndbc()
    assert sorted(path.name for path in (folder / "ndbc/abcd1").iterdir()) == [
        "abcd1h2020.txt",
        "abcd1h2021.txt",
    ]


def test_last_years_undated_file_is_not_taken_for_this_years(ndbc, archives, folder):
    archives.files["/ndbc/stdmet/Feb/abcd1.txt"] = wind_table(datetime(2020, 2, 1), datetime(2020, 3, 1), 6)
    ndbc()
    assert by_month(folder)[2] == (672, 7)


def test_a_cut_archive_is_not_kept(ndbc, archives, folder):
    archives.faults[YEAR] = ["cut without length"] * 3
    assert "damaged" in ndbc().failures[0]
    assert not (folder / "ndbc/abcd1/abcd1h2020.txt").exists()
    assert ndbc().written == 1


def test_a_station_with_nothing_is_reported(ndbc):
    assert "Check the id" in ndbc(stations="none1").warnings[0]


@pytest.mark.parametrize("year", [1990, 1999, 2000, 2005, 2017])
def test_real_files_of_each_era_read_the_same_once_mirrored(copy, archives, folder, data, year):
    original = data / f"wind/ndbc-44014/44014h{year}.txt.gz"
    archives.files[f"/ndbc/historical/stdmet/{original.name}"] = original.read_bytes()
    assert copy("ndbc", f"{year}-01-01", f"{year + 1}-01-01", stations=44014).written == 1
    mirrored = open_wind(f"{folder}/ndbc/44014/*.txt", height=5)
    assert mirrored["wind_u"].equals(open_wind(original, height=5)["wind_u"])
