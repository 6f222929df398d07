import json

import numpy as np
import pandas as pd
import pytest
import utide
import xarray as xr
from utide.harmonics import ut_E

from velproj.analysis.tides.prediction import predict_tide, spring_neap_phase
from velproj.core.errors import ConfigError, InputError
from velproj.kernels.tides import astronomy, noaa

HOURS = pd.date_range("2020-12-01", "2021-02-01", freq="h")


def constants(**waves):
    amplitude, phase = np.transpose(list(waves.values()))
    return xr.Dataset(
        {"amplitude": ("constituent", amplitude), "phase": ("constituent", phase)},
        {"constituent": list(waves)},
    )


@pytest.fixture(scope="module")
def money_point(data):
    listed = json.loads((data / "gauges/harmonics/8639348.json").read_text())["harmonic_constituents"]
    files = [data / f"gauges/money-point/moneypoint_{year}.csv" for year in (2016, 2017, 2018)]
    table = pd.concat(pd.read_csv(file, na_values="-") for file in files).dropna(subset="Predicted (m)")
    time = pd.to_datetime(table["Date"] + " " + table["Time (GMT)"]).values
    waves = constants(**{wave["name"]: (wave["amplitude"], wave["phase"]) for wave in listed})
    return waves, time, table["Predicted (m)"].to_numpy(float)


def test_prediction_matches_noaa_at_money_point(money_point):
    waves, time, theirs = money_point
    assert waves.sizes["constituent"] == len(noaa.NAMES) == 37
    error = predict_tide(waves, time).values - theirs
    print(f"rms {100 * np.sqrt(np.mean(error**2)):.3f} cm, mean {100 * error.mean():.3f} cm")
    assert np.sqrt(np.mean(error**2)) < 0.005


def test_each_constituent_has_noaas_definition(money_point):
    """Fitting NOAA's own predictions gives back NOAA's constants, to the millimetre they are rounded to."""
    waves, time, theirs = money_point
    names = [astronomy.standard_name(name) for name in waves.constituent.values]
    phasors = noaa.phasors(names, time.astype("datetime64[s]").astype(float))
    design = np.column_stack([phasors.real, phasors.imag, np.ones(len(time))])
    fitted = np.linalg.lstsq(design, theirs)[0]
    published = (waves.amplitude * np.exp(1j * np.deg2rad(waves.phase))).values
    error = np.abs(fitted[:37] + 1j * fitted[37:74] - published)
    assert error.max() < 6e-4, dict(zip(names, error.round(4), strict=True))


@pytest.mark.parametrize("lat", [-60.0, 2.0, 37.0])
def test_foremans_phasors_are_utides(lat):
    names = astronomy.known_names()
    seconds = np.random.default_rng(0).uniform(-1e9, 2e9, 40)
    rows = np.array([utide.constit_index_dict[name] for name in names])
    theirs = ut_E(seconds / 86400 + 719163, 0, np.zeros(len(rows)), rows, lat, [0, 0, 0, 0], None)
    ours = astronomy.phasors(names, seconds, lat)
    # UTide wraps the argument of M2 before it takes 3.5 times that for M7, which flips its sign at times.
    whole = np.array(names) != "M7"
    np.testing.assert_allclose(ours[:, whole], theirs[:, whole], atol=1e-6)
    np.testing.assert_allclose(ours[:, ~whole] ** 2, theirs[:, ~whole] ** 2, atol=1e-6)


def test_every_phasor_turns_steadily_at_its_frequency():
    names = astronomy.known_names()
    phasors = astronomy.phasors(names, 1.6e9 + 1800.0 * np.arange(20000), 40.0, nodal=False)
    turn = phasors[1:] / phasors[:-1]
    assert np.abs(turn - np.exp(1800j * astronomy.frequencies(names))).max() < 1e-5


def test_the_conventions_agree_on_the_main_constituents_through_a_nodal_cycle():
    names = ["M2", "S2", "N2", "K2", "K1", "O1", "P1", "Q1", "M4", "MK3"]
    midyears = np.array([f"{year}-07-02" for year in range(1980, 2000)], "datetime64[s]").astype(float)
    assert np.abs(noaa.phasors(names, midyears) - astronomy.phasors(names, midyears, 30.0)).max() < 0.035


def test_a_prediction_does_not_depend_on_the_span():
    waves = constants(M2=(1, 20), K1=(0.4, 100), M1=(0.1, 5), SIG1=(0.1, 50))
    whole = predict_tide(waves, HOURS)
    for part in (HOURS[:3], HOURS[740:750], HOURS[::-97]):
        np.testing.assert_allclose(predict_tide(waves, part), whole.sel(time=part), atol=1e-12)


def test_times_come_in_many_forms():
    waves = constants(M2=(1, 20))
    expected = predict_tide(waves, HOURS[5:6])
    for time in ("2020-12-01T05:00", HOURS[5], HOURS[5:6].tz_localize("UTC").tz_convert("US/Eastern")):
        np.testing.assert_allclose(predict_tide(waves, time), expected)


def test_stations_stay_lazy_and_keep_their_gaps(no_compute):
    one = constants(M2=(1, 20), K1=(0.4, 100))
    stations = xr.concat([one, one.where(one.constituent == "M2"), one * np.nan], "station")
    with no_compute():
        lazy = predict_tide(stations.chunk(station=2), HOURS)
    assert lazy.dims == ("time", "station")
    np.testing.assert_allclose(lazy[:, 0], predict_tide(one, HOURS), atol=1e-12)
    np.testing.assert_allclose(lazy[:, 1], predict_tide(one, HOURS, constituents=["m2"]), atol=1e-12)
    assert lazy[:, 2].isnull().all()


def test_springs_have_the_largest_range():
    waves = constants(M2=(1, 54), S2=(0.3, 120))
    envelope = abs(predict_tide(waves, HOURS)).rolling(time=13, center=True).max()
    phase = np.deg2rad(spring_neap_phase(HOURS, waves))
    assert abs(np.angle(((envelope - envelope.mean()) * np.exp(1j * phase)).mean(), deg=True)) < 5
    new_moon = spring_neap_phase("2000-01-06T14:20").item()
    assert min(new_moon, 360 - new_moon) < 1


def test_faults_are_named():
    waves = constants(M2=(1, 20))
    with pytest.raises(InputError, match="dates"):
        predict_tide(waves, np.arange(5.0))
    with pytest.raises(InputError, match="'MM22' is not known"):
        predict_tide(constants(MM22=(1, 0)), HOURS)
    with pytest.raises(ConfigError, match=r"no constituent 'S2'.*M2"):
        predict_tide(waves, HOURS, constituents=["S2"])
    with pytest.raises(InputError, match=r"M1 a speed of 14\.49205"):
        predict_tide(constants(M1=(1, 0)).assign(speed=("constituent", [14.4920521])), HOURS)
