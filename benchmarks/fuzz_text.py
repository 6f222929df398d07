"""Damaged and hostile text for every text reader: each must give data or an InputError, soon and cheaply.

`python -m benchmarks.fuzz_text [ROUNDS [SEED]]`. A failing input is kept, and its path printed.
"""

import random
import re
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import velproj
from benchmarks.harness import peak_megabytes, report
from velproj.readers.inspection import find_inputs
from velproj.readers.stations import read_stations

_GIVE_UP = 20  # s of processor time
_STAMPS = [f"2024-03-12 {hour:02}:00" for hour in range(12)]
_JUNK = (
    *("", " ", "\t", "\n", ",", ";", '"', "#", "%", ":", "=", "-", "(", ")", "[", ".", "e", "M", "°", "\0"),
    *("0", "-1", "9" * 12, "9" * 400, "1e308", "1e-320", "nan", "inf", "²", "\u0663", "Total", "UTC+99"),
    *("0000-00-00", "9999-12-31 23:59", "1970-01-01 00:00:01", "24:00", "45292.5", "days since 0-0-0"),
)
_FLOODS = (" ", "1", "a", "a ", "1 ", ",", '"', "(", "1.", "1,", "lat ", "a:", "_", "\n", "# a: 1\n", "N")


def _rows(pattern: str, stamps: list[str] = _STAMPS) -> str:
    return "".join(pattern.format(t=stamp, n=at + 1, x=at / 10) + "\n" for at, stamp in enumerate(stamps))


def _points(pattern: str) -> str:
    return "".join(pattern.format(x=-75 + x / 20, y=36 + y / 20) + "\n" for y in range(3) for x in range(3))


gauges, wind = partial(velproj.open_gauges, units="m"), partial(velproj.open_wind, height=10)
SAMPLES: dict[str, tuple[Callable[[str], Any], str]] = {
    "levels": (gauges, "station,time,level (m),qc,lat,lon\n" + _rows("A1,{t},{x},good,37 30 N,-76")),
    "titled levels": (
        gauges,
        "Station: A1\nLat: 44.5 N, Lon: 63.5 W\nTime zone: AST\nDate: 2024-03-12\nMissing value: -99\n"
        "time;level\n;cm\n" + _rows("{n}:30;{n},5T"),
    ),
    "long table": (
        gauges,
        "variable,platform_id,time,depth,value,unit,value_qc\n"
        + _rows("SLEV,A,{t},0,{x},m,1\nATMS,A,{t},-2,1010,hPa,1"),
    ),
    "serial dates": (gauges, "date,time,level_m\n" + _rows("45292,{n}:00,{x}")),
    "date in parts": (gauges, "year month day hour level_m\n" + _rows("2024 3 12 {n} {x}")),
    "USGS": (
        gauges,
        "#  1  00065  Gage height, feet\nsite_no\tdatetime\ttz_cd\t1_00065\n15s\t20d\t6s\t14n\n"
        + _rows("0199\t{t}\tEDT\t{x}"),
    ),
    "GESLA": (
        gauges,
        "# LATITUDE 50.1\n# LONGITUDE 1.5\n# TIME ZONE HOURS 0\n# NULL VALUE -99.9999\n"
        + _rows("{t}:00 {x} 1 1"),
    ),
    "UHSLC": (
        gauges,
        "901AldFSLRAD  LAT=19 30.0S LONG=063 15.0E TMZONE=GMT    REF=00000 60 FEB 22 M 28\n"
        + _rows("901Ald RAD 2022 2{n:2}1" + " 1000" * 12),
    ),
    "CO-OPS JSON": (
        gauges,
        '{"metadata":{"id":"1","lat":"3.5","lon":"4"},"data":[\n'
        + _rows('{{"t":"{t}","v":"{x}","f":"0,0,0,0","q":"p"}},')[:-2]
        + "]}",
    ),
    "NDBC": (
        wind,
        "#YY  MM DD hh mm WDIR WSPD PRES\n#yr  mo dy hr mn degT m/s hPa\n"
        + _rows("2024 03 12 {n} 00 100 {x} 1011.0"),
    ),
    "wind": (wind, "time,wind speed (kt),wind from direction,baro (hPa)\n" + _rows("{t}Z,{n},WSW,1010")),
    "stations": (read_stations, "id,name,lat,lon,height (ft)\n" + _rows("A{n},Alder,37.{n},76 15 W,{n}")),
    "constants": (
        velproj.open_harmonics,
        "Time zone: UTC+10\nname,amplitude (m),phase,speed\nZ0,1,0,0\nM2,1,40,28.9841\nSA,0.1,9,0.04106668\n",
    ),
    "constants in JSON": (
        velproj.open_harmonics,
        '{"units":"feet","HarmonicConstituents":[{"name":"M2","amplitude":1.5,"phase_GMT":40,"speed":28.98}]}',
    ),
    "long profiles": (
        velproj.open_profiles,
        "time,depth (m),u (m/s),v (m/s),lat,lon\n" + _rows("{t},2,{x},0.1,37,-76\n{t},4,0.2,{x},37,-76"),
    ),
    "wide profiles": (
        velproj.open_profiles,
        "time,u depth 2 m (cm/s),v depth 2 m (cm/s),u depth 4 m (cm/s),v depth 4 m (cm/s)\n"
        + _rows("{t},1,2,3,{n}"),
    ),
    "NDBC profiles": (
        velproj.open_profiles,
        "#YY  MM DD hh mm DEP01 DIR01 SPD01 DEP02 DIR02 SPD02\n" + _rows("2024 03 12 {n} 00 2 90 10 4 95 12"),
    ),
    "cast": (
        velproj.open_casts,
        "DATE = 20210504\nTIME = 1000\nLATITUDE = 43.5\nLONGITUDE = 7.25\n"
        "CTDPRS,CTDTMP,CTDTMP_FLAG_W,Conductivity\nDBAR,ITS-90,,mS/cm\n"
        + _rows("{n},15,2,42.9")
        + "END_DATA\n",
    ),
    "Sea-Bird": (
        velproj.open_casts,
        "* Sea-Bird SBE 9 Data File:\n* NMEA Latitude = 33 30.00 S\n# name 0 = prDM: Pressure [db]\n"
        "# name 1 = t090C: Temperature [ITS-90, deg C]\n# name 2 = c0S/m: Conductivity [S/m]\n"
        "# nvalues = 12\n"
        "# start_time = Mar 14 2021 05:00:00\n# bad_flag = -9.990e-29\n*END*\n"
        + _rows("{n:11}   15.0   4.29"),
    ),
    "radar table": (
        velproj.open_radar,
        "time,lat,lon,u (cm/s),v (cm/s),hdop\n" + _points("2024-03-12 00:00,{y},{x},10,-5,0.5"),
    ),
    "CODAR": (
        velproj.open_radar,
        '%CTF: 1.00\n%FileType: LLUV tots\n%TimeStamp: 2024 03 12  00 00 00\n%TimeZone: "UTC" +0.000 0\n'
        "%Origin: 36.0 -75.0\n%GridSpacing: 5.0 km\n%TableColumnTypes: LOND LATD VELU VELV VFLG\n"
        "%TableRows: 9\n%TableStart:\n" + _points("{x} {y} 10 -5 0") + "%TableEnd:\n",
    ),
    "WERA": (
        velproj.open_radar,
        " 1\n12-MAR-2024 00:00 UTC Alder\nLAT(1,1) LON(1,1) DGT[km] NX NY\n-----\n36.5 -75.0 3.0 12 12\n"
        " 12\n IX IY U[m/s] V[m/s] KL\n-----\n" + _rows("{n} {n} {x} 0.1 0"),
    ),
    "soundings": (velproj.open_bathymetry, "lon,lat,depth (m)\n" + _points("{x},{y},12.5")),
    "ESRI": (
        velproj.open_bathymetry,
        "ncols 3\nnrows 12\nxllcorner -75\nyllcorner 36\ncellsize 0.1\nNODATA_value -9999\n"
        + _rows("{n} 5 6"),
    ),
    "ADCIRC": (
        velproj.open_bathymetry,
        "bay\n2 4\n1 -75 36 4\n2 -74 36 5\n3 -74 37 6\n4 -75 37 7\n1 3 1 2 3\n2 3 1 3 4\n",
    ),
    "MIKE": (
        velproj.open_bathymetry,
        "100079 1000 4 LONG/LAT\n1 -75 36 -4 1\n2 -74 36 -5 1\n3 -74 37 -6 0\n4 -75 37 -7 0\n"
        "2 3 21\n1 1 2 3\n2 1 3 4\n",
    ),
}


def damaged(text: str, chance: random.Random) -> str:
    """The text after a few slips, which fall most often near its top."""
    for _ in range(chance.choice((1, 1, 2, 4))):
        unit = chance.choice((r"(?s).", r"[\w.]+|\W", r"[\w.]+|\W", r".*\n|.+"))
        parts = re.findall(unit, text) or [""]
        at, slip = int(len(parts) * chance.random() ** 2), chance.random()
        if slip < 0.55:
            parts[at] = chance.choice(_JUNK)
        elif slip < 0.7:
            junk = chance.choice(_JUNK)
            parts = [junk if part == parts[at] else part for part in parts]
        elif slip < 0.8:
            parts.insert(at, chance.choice(parts))
        elif slip < 0.87:
            del parts[at:]
        elif slip < 0.95:
            del parts[at]
        else:
            flood = chance.choice(_FLOODS)
            parts.insert(at, flood * (chance.choice((300, 20_000, 200_000)) // len(flood)))
        text = "".join(parts)
    return text


def inspect(path: str) -> None:
    """Recognising a file tries it on every format."""
    find_inputs([path], {})


def trials(rounds: int, seed: int) -> Iterator[tuple[str, Callable[[str], Any], str]]:
    chance = random.Random(seed)
    for number in range(rounds):
        for name, (read, text) in SAMPLES.items():
            yield name, inspect if number % 5 == 4 else read, damaged(text, chance)


def _give_up(*_: object) -> None:
    raise KeyboardInterrupt  # which no reader catches


def main(rounds: int = 300, seed: int = 0) -> None:
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGVTALRM, _give_up)
    folder, faults, slowest, count = Path(tempfile.mkdtemp()), 0, 0.0, 0
    for name, (read, text) in SAMPLES.items():
        (path := folder / name).write_text(text)
        read(str(path))  # a sample that is refused whole would test nothing
        path.unlink()
    before = peak_megabytes()
    for count, (name, read, text) in enumerate(trials(rounds, seed), 1):
        (path := folder / f"{count}.txt").write_text(text)
        start, fault = time.process_time(), ""
        signal.setitimer(signal.ITIMER_VIRTUAL, _GIVE_UP)
        try:
            read(str(path))
        except velproj.InputError:
            pass
        except (Exception, KeyboardInterrupt) as error:
            own = [
                frame for frame in traceback.extract_tb(error.__traceback__) if "velproj" in frame.filename
            ]
            fault = f"{error!r:.100} at {own[-1].filename}:{own[-1].lineno}"
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        spent = time.process_time() - start
        slowest, faults = max(slowest, spent), faults + bool(fault)
        if fault or spent > 2:
            print(f"{path} ({name}, {spent:.1f} s): {fault}", flush=True)
        else:
            path.unlink()
    report(f"of {count:,} damaged texts, those that gave neither data nor an InputError", faults, at_most=0)
    report("the slowest, in seconds", slowest, at_most=5)
    report("growth of peak memory, MB", peak_megabytes() - before, at_most=500)
    if not any(folder.iterdir()):
        folder.rmdir()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
