"""HFRProgs totals: the `TUV` struct of a MATLAB file, in the older layout or in version 7.3."""

import io
import re
import struct
import zlib
from collections import Counter
from typing import Any

import numpy as np
import scipy.io

from velproj.core.errors import InputError
from velproj.readers.limits import MAX_FILE_BYTES
from velproj.readers.netcdf_stores import LIBRARY_LOCK
from velproj.readers.positions import within
from velproj.readers.radar import quality
from velproj.readers.radar.codar import codar_statement
from velproj.readers.radar.statement import Statement
from velproj.readers.radar.totals import NO_TIME, Fields, ListedTotals
from velproj.readers.registry import Format, ManualRow
from velproj.readers.units import si_factor, to_si
from velproj.settings.radar import RadarSettings

_DAY_NUMBER_OF_1970 = 719529
_COMPRESSED = 15  # the type of a MAT-file element


def is_matlab(head: bytes) -> bool:
    """Whether the bytes begin a MATLAB file."""
    return head.startswith(b"MATLAB ") and b"MAT-file" in head[:32]


def read_hfrprogs(content: bytes, source: object, settings: RadarSettings) -> ListedTotals:
    """The vectors of `TUV`. Its `Depth` is not the water depth, and is not read."""
    tuv = _load(content, source)
    try:
        days = np.atleast_1d(np.asarray(tuv["TimeStamp"], float)).ravel()
        lon, lat = np.asarray(tuv["LonLat"], float).reshape(-1, 2).T

        def listed(matrix: Any) -> np.ndarray:
            return np.asarray(matrix, float).reshape(len(lat), len(days)).ravel()

        values, notes = {}, []
        for role in ("u", "v"):
            units = settings.unit_of(role) or _text(tuv, f"{role.upper()}Units") or "cm/s"
            values[role] = to_si(listed(tuv[role.upper()]), units, "speed", source, mend="Set [radar] units")
        notes.append(f"velocities: TUV.U, TUV.V in {units}")
        estimates = tuv.get("ErrorEstimates", [])
        estimates = [item for item in np.ravel(estimates) if isinstance(item, dict) and "Uerr" in item]
        tests = []
        for estimate in estimates:
            if np.size(estimate["Uerr"]) == values["u"].size:
                errors = listed(estimate["Uerr"]), listed(estimate["Verr"])
                tests += _use_errors(estimate, errors, values, settings, notes)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(f"{source}: the TUV struct is incomplete ({error}). Download it again.") from error
    offset = _zone_offset(_text(tuv, "TimeZone"), source)
    notes.append(f"time zone: UTC{offset / 3600:+g} h" if offset else "time zone: UTC")
    lat, lon = np.repeat(lat, len(days)), np.repeat(lon, len(days))
    dropped: Counter[str] = Counter()
    stamps = _seconds(days)
    created = _seconds(np.ravel(tuv.get("CreateTimeStamp", [])))
    return ListedTotals(
        format="HFRProgs MATLAB",
        seconds=np.where(stamps == NO_TIME, NO_TIME, stamps - offset),
        created=int(created.max(initial=0)),
        fields=tuple(values)[2:],
        notes=notes,
        dropped=dropped,
        lat=lat,
        lon=lon,
        map_index=np.arange(len(lat)) % max(len(days), 1),
        values=quality.screen(values, tests, within(lat, lon, settings.bbox), settings, dropped),
        statement=lambda: _statement(content),
    )


def _statement(content: bytes) -> Statement | None:
    """The frequencies in the CODAR headers that `RTUV`, the radials of each site, may keep."""
    try:
        if content.startswith(b"MATLAB 7.3"):
            radials = _load_hdf5(content, "RTUV", "OtherMetadata", "Header")
        else:
            loaded = scipy.io.loadmat(io.BytesIO(content), variable_names=["RTUV"], simplify_cells=True)
            radials = [site["OtherMetadata"] for site in np.ravel(loaded.get("RTUV", []))]
            radials = [about["Header"] for about in radials if isinstance(about, dict) and "Header" in about]
        return codar_statement("\n".join(_lines(radials)))
    except MemoryError:
        raise
    except Exception:  # the totals are sound, whatever is wrong with the radials
        return None


def _lines(value: Any) -> list[str]:
    """The texts in nested cells."""
    if isinstance(value, str):
        return [value]
    is_nested = isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.kind in "OU")
    return [line for item in value for line in _lines(item)] if is_nested else []


def _use_errors(
    estimate: dict[str, Any],
    errors: tuple[np.ndarray, np.ndarray],
    values: Fields,
    settings: RadarSettings,
    notes: list[str],
) -> list[quality.Test]:
    """Each kind of estimate holds variances: normalised, geometric, or of the fit in cm2/s2."""
    kind = _text(estimate, "Type")
    if kind.upper().startswith("OI"):
        notes.append(
            f"quality: kept where the normalised errors are at most {settings.max_normalized_error:g}"
        )
        return [quality.normalized_error_test(*errors, settings)]
    east, north = (np.sqrt(np.abs(variance)) for variance in errors)
    if kind.upper().startswith("GDOP") and "dilution_u" not in values:
        values |= {"dilution_u": east, "dilution_v": north}
        limit = settings.max_dilution or quality.HFRNET_DILUTION
        notes.append(f"quality: kept where the dilution ({kind}) is at most {limit:g}")
        total = np.asarray(estimate.get("TotalErrors", []), float).ravel()
        total = total if total.size == east.size else np.hypot(east, north)
        return [quality.dilution_test(total, quality.HFRNET_DILUTION, settings)]
    factor = si_factor(re.sub(r"\^?2", "", _text(estimate, "UerrUnits")), "speed")
    if factor and not kind.upper().startswith("GDOP"):
        values |= {"u_error": east * factor, "v_error": north * factor}
        notes.append(f"errors: the square roots of {kind}")
    return []


def _text(fields: dict[str, Any], key: str) -> str:
    value = fields.get(key)
    return value.strip() if isinstance(value, str) else ""


def _seconds(days: np.ndarray) -> np.ndarray:
    seconds = (days.astype(float) - _DAY_NUMBER_OF_1970) * 86400
    valid = np.abs(seconds) < 9e9
    return np.where(valid, np.rint(np.where(valid, seconds, 0)).astype("int64"), NO_TIME)


def _zone_offset(zone: str, source: object) -> int:
    match = re.fullmatch(r"(?:GMT|UTC|)\s*([-+]\d+\.?\d*)?", zone.upper())
    if not match:
        raise InputError(f"{source}: TUV.TimeZone is {zone!r}. Write it as an offset, such as GMT-5.")
    return round(3600 * float(match[1] or 0))


def _load(content: bytes, source: object) -> dict[str, Any]:
    try:
        if content.startswith(b"MATLAB 7.3"):
            tuv = _load_hdf5(content, "TUV")
        else:
            _check_size(content, source)
            tuv = scipy.io.loadmat(io.BytesIO(content), variable_names=["TUV"], simplify_cells=True).get(
                "TUV"
            )
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the parsers fail in many ways on damaged bytes
        raise InputError(
            f"{source}: the MATLAB file is damaged or cut short ({error}). Download it again."
        ) from error
    if not isinstance(tuv, dict):
        raise InputError(f"{source}: the MATLAB file holds no single struct named TUV. Leave it out.")
    return tuv


def _check_size(content: bytes, source: object) -> None:
    """Refuse a file that is cut short, or that unpacks to more than the limit."""
    order = "<" if content[126:128] == b"IM" else ">"
    position, total = 128, 0
    while position < len(content):
        kind, length = struct.unpack_from(f"{order}II", content, position)
        position += 8 + length
        if position > len(content):
            raise ValueError(f"it has {len(content)} of at least {position} bytes")
        if kind == _COMPRESSED:
            start = position - length
            tag = zlib.decompressobj().decompress(content[start : start + 4096], 8)
            length = struct.unpack(f"{order}II", tag)[1]
        total += length
        if total > MAX_FILE_BYTES:
            raise InputError(
                f"{source}: holds more than {MAX_FILE_BYTES >> 30} GiB, the limit. Split the file."
            )


def _load_hdf5(content: bytes, *path: str) -> Any:
    """A variable, or one field of it. Where the path passes an array of structs, a list."""
    import h5py

    def convert(node: Any, depth: int) -> Any:
        if isinstance(node, h5py.Group):
            members = {key: convert(node[key], depth + 1) for key in node} if depth < 2 else {}
            if members and all(
                isinstance(member, list) for member in members.values()
            ):  # an array of structs
                return [dict(zip(members, row, strict=True)) for row in zip(*members.values(), strict=True)]
            return members
        if node.nbytes > MAX_FILE_BYTES:
            raise ValueError(f"an array holds more than {MAX_FILE_BYTES >> 30} GiB, the limit")
        if node.attrs.get("MATLAB_empty"):
            return np.empty(0)
        if h5py.check_ref_dtype(node.dtype):
            return [convert(node.file[link], depth + 1) for link in node[()].ravel()] if depth < 3 else []
        if node.attrs.get("MATLAB_class") == b"char":
            return "".join(map(chr, node[()].ravel()))
        return node[()].T

    def follow(node: Any, names: tuple[str, ...]) -> Any:
        if not names:
            return convert(node, 0)
        if isinstance(node, h5py.Group):
            return follow(node[names[0]], names[1:]) if names[0] in node else None
        links = node[()].ravel() if h5py.check_ref_dtype(node.dtype) else []
        return [follow(node.file[link], names) for link in links]

    with LIBRARY_LOCK, h5py.File(io.BytesIO(content)) as file:
        return follow(file, path)


FORMAT = Format(
    manual=[
        ManualRow(
            "HFRProgs `.mat`, 7.3 too",
            "`TUV`, for one time or many",
            "normalised errors at most 0.6, or dilution at most 1.25; `TUV.Depth` is ignored",
        )
    ],
    matches=lambda opened: is_matlab(opened.start),
    read=lambda opened, settings: read_hfrprogs(opened.content, opened.file, settings),
)
