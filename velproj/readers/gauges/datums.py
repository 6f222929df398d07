"""The height of mean sea level above each station's other datums."""

from collections.abc import Mapping
from typing import Any

from velproj.core.errors import AmbiguousInput, InputError
from velproj.readers.coops import parse_json, station_of
from velproj.readers.files import find_files
from velproj.readers.notes import Notes
from velproj.readers.stations import Station, id_from_name, identify
from velproj.readers.text import decode_text
from velproj.readers.units import to_si
from velproj.settings.gauges import GaugeOptions


def with_datums(
    stations: Mapping[str, Station], urls: list[str], storage_options: Mapping[str, Any]
) -> dict[str, Station]:
    """The station list, with `msl_above_NAME` from CO-OPS `datums.json` or tide-database files."""
    extended = dict(stations)
    for file in find_files(urls, storage_options):
        document = parse_json(decode_text(file.read_bytes(), file), file)
        try:
            listed, units = document["datums"], document.get("units")
            if isinstance(listed, dict):
                heights, units = listed, units or "m"
            else:
                heights = {row["name"]: row["value"] for row in listed}
            above = {
                f"msl_above_{name.lower()}": float(heights["MSL"]) - float(height)
                for name, height in heights.items()
                if height is not None
            }
        except (LookupError, TypeError, ValueError, AttributeError):
            raise InputError(
                f"{file}: holds no list of datums with MSL in it. Leave it out of `datums`."
            ) from None
        station = identify(station_of(document, file), file, GaugeOptions(), stations, id_from_name(file))
        lengths = {name: to_si(value, units, "length", file) for name, value in above.items()}
        extended[station.id] = station.with_lengths(**lengths)
    return extended


def datum_shift(
    station: Station, options: GaugeOptions, stated: str | None, source: object, notes: Notes
) -> float:
    """What to add to the station's levels, in m. `stated` is the datum that the file names."""
    offset = station.lengths.get("datum_offset", 0) if options.datum_offset is None else options.datum_offset
    if offset:
        notes.add(f"{offset:+g} m is added to the levels of {station.id} (`datum_offset`).")
    # A file that names its datum is right about it, so files on several datums can lie under one glob.
    datum = (stated or options.datum or "").upper().replace("NAVD88", "NAVD")
    if datum == "MSL" or not datum:
        notes.add(
            "Levels are above mean sea level." if datum else "Levels stay on the file's own datum (`datum`)."
        )
        return offset
    keys = [f"msl_above_{name.lower()}" for name in (datum, f"{datum}88")]
    height = next((station.lengths[key] for key in keys if key in station.lengths), None)
    if options.datum is None:
        notes.add(f"Levels stay above {datum} (`datum`).")
        return offset
    if height is None:
        raise AmbiguousInput(
            f"{source}: the height of mean sea level above {datum} at {station.id} is not known. Name the "
            f"station's datums.json in `datums`, or add a column {keys[0]}_m to `stations`."
        )
    notes.add(f"Levels of {station.id} are lowered by {height:.3f} m, from {datum} to mean sea level.")
    return offset - height
