"""Units as files spell them, and their conversion to SI."""

import re
import unicodedata
from typing import Any

from velproj.core.errors import AmbiguousInput, InputError, check_option

_LENGTHS = {
    1.0: "m meter meters metre metres",
    0.1: "dm decimeter decimeters decimetre decimetres",
    0.01: "cm centimeter centimeters centimetre centimetres",
    0.001: "mm millimeter millimeters millimetre millimetres",
    1000.0: "km kilometer kilometers kilometre kilometres",
    0.3048: "ft foot feet",
    0.0254: "in inch inches",
    1.8288: "fathom fathoms fm ftm",
    1609.344: "mi mile miles",
    1200 / 3937: "ussurveyfoot ussurveyfeet usft ftus",
}
_DURATIONS = {
    1.0: "s sec secs second seconds",
    60.0: "min mins minute minutes",
    3600.0: "h hr hrs hour hours",
    86400.0: "d day days",
}
_NAMED_SPEEDS = {
    1852 / 3600: "kn kt kts knot knots",
    0.44704: "mph",
    1 / 3.6: "kph kmh kmph",
    1.0: "mps",
    0.01: "cmps",
    0.3048: "fps",
}
_PRESSURES = {
    1.0: "pa pascal pascals n/m2 nm-2 newton/meter2 newtonmeter-2 kgm-1s-2",
    100.0: "hpa mb mbar mbars millibar millibars hectopascal hectopascals",
    1e3: "kpa kilopascal kilopascals",
    1e4: "dbar db decibar decibars",
    1e5: "bar bars",
    101325.0: "atm",
    3386.389: "inhg",
    133.3224: "mmhg",
    6894.757: "psi",
    0.1: "dyn/cm2 dyncm-2 dyne/cm2 dynes/cm2 dynecm-2",
}
_DENSITIES = {
    1.0: "kg/m3 kgm-3 kilogram/meter3 kilogrammeter-3 kilograms/cubicmeter kilogram/cubicmeter g/l",
    1000.0: "g/cm3 gcm-3 g/ml kg/l",
}
_CONDUCTIVITIES = {
    1.0: "s/m sm-1 siemens/meter siemens/metre mho/m",
    0.1: "ms/cm mscm mscm-1 mmho/cm mmhos/cm millisiemens/centimeter millisiemens/cm",
    1e-3: "ms/m",
    1e-4: "us/cm uscm uscm-1 \u03bcs/cm \u03bcscm-1 umho/cm microsiemens/centimeter microsiemens/cm",
}
_ANGLES = {
    1.0: "deg degs degree degrees degt degtrue degreet degreest degreetrue degreestrue ° °t degm °m",
    57.29577951308232: "rad radian radians",
}


def _table(spellings: dict[float, str]) -> dict[str, float]:
    return {word: factor for factor, words in spellings.items() for word in words.split()}


_SPEEDS = _table(_NAMED_SPEEDS) | {
    pattern.format(length, duration): metres / seconds
    for length, metres in _table(_LENGTHS).items()
    for duration, seconds in _table(_DURATIONS).items()
    for pattern in ("{}/{}", "{}{}-1")
}
_FACTORS = {
    "length": _table(_LENGTHS),
    "speed": _SPEEDS,
    "pressure": _table(_PRESSURES),
    "stress": _table(_PRESSURES),
    "density": _table(_DENSITIES),
    "conductivity": _table(_CONDUCTIVITIES),
    "duration": _table(_DURATIONS),
    "angle": _table(_ANGLES),
}
_EXAMPLES = {
    "length": "m, cm, mm, ft or fathoms",
    "speed": "m/s, cm/s, mm/s, knots, km/h or mph",
    "pressure": "Pa, hPa, mbar, kPa or inHg",
    "stress": "Pa, N/m2 or dyn/cm2",
    "density": "kg/m3 or g/cm3",
    "conductivity": "mS/cm, S/m or uS/cm",
    "duration": "s, min, hours or days",
    "angle": "degrees or radians",
}


def si_factor(units: object, quantity: str) -> float | None:
    """What one of these units is in SI (an angle in degrees), or None if they are not of that quantity."""
    check_option("quantity", quantity, _FACTORS)
    if isinstance(units, bytes):
        units = units.decode(errors="replace")
    text = unicodedata.normalize("NFKC", str(units)).lower().replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"[\s_]per[\s_]", "/", text)
    return _FACTORS[quantity].get(re.sub(r"[\s_.*^·(){}\[\]\x00]", "", text))


def is_unit(text: str) -> bool:
    """Whether the text is a unit of anything that is measured, other than time."""
    is_scale = re.fullmatch(r"(?i)(deg(rees?)?|°)[ _]?[cfk]|psu|ppt|\N{DEGREE CELSIUS}", text)
    return bool(is_scale) or any(si_factor(text, quantity) for quantity in _FACTORS if quantity != "duration")


def unit_ratio(one: str | None, other: str | None) -> float | None:
    """How many of the other units make one of the first; None unless both are of the same quantity."""
    for quantity in _FACTORS:
        if (first := si_factor(one, quantity)) and (second := si_factor(other, quantity)):
            return first / second
    return None


def to_si(values: Any, units: object, quantity: str, source: object, *, mend: str = "") -> Any:
    """The values in SI units. Missing or unknown units are refused; `mend` says which setting gives them.

    The quantity is one of length, speed, pressure, stress, density, conductivity, duration and angle.
    """
    factor = si_factor(units, quantity)
    if factor is None:
        stated = units is not None and str(units).strip()
        cause = f"{units!r} is not a known unit of {quantity}" if stated else f"the {quantity} has no units"
        raise (AmbiguousInput if mend else InputError)(
            f"{source}: {cause}. {mend or 'Correct the units in the file'}: "
            f"for example {_EXAMPLES[quantity]}."
        )
    return values if factor == 1 else values * factor
