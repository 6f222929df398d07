"""Synthetic GRIB messages."""

import numpy as np

VALUES = np.arange(12.0).reshape(3, 4)
REGULAR = {
    "Ni": 4,
    "Nj": 3,
    "latitudeOfFirstGridPointInDegrees": 38,
    "latitudeOfLastGridPointInDegrees": 36,
    "longitudeOfFirstGridPointInDegrees": 284,
    "longitudeOfLastGridPointInDegrees": 287,
    "iDirectionIncrementInDegrees": 1,
    "jDirectionIncrementInDegrees": 1,
}
LAMBERT = {
    "gridType": "lambert",
    "shapeOfTheEarth": 6,
    "Nx": 4,
    "Ny": 3,
    "jScansPositively": 1,
    "latitudeOfFirstGridPointInDegrees": 37,
    "longitudeOfFirstGridPointInDegrees": 284,
    "LaDInDegrees": 38.5,
    "LoVInDegrees": 262.5,
    "Latin1InDegrees": 38.5,
    "Latin2InDegrees": 38.5,
    "DxInMetres": 3000,
    "DyInMetres": 3000,
    "resolutionAndComponentFlags": 8,
}


def message(name, values, edition=2, grid=REGULAR, **keys):
    import eccodes

    handle = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
    for key, value in (
        grid | {"shortName": name, "dataDate": 20200101, "dataTime": 0, "bitsPerValue": 24} | keys
    ).items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, np.ravel(values).astype(float))
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def wind_messages(edition=2):
    """Two hours of wind and pressure."""
    return b"".join(
        message(name, values + hour, edition, dataTime=100 * hour)
        for hour in (0, 1)
        for name, values in (("10u", VALUES), ("10v", -VALUES), ("msl", 1e5 + VALUES))
    )
