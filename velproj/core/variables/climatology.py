"""The coordinates of climatologies, and the variables that only they have."""

from velproj.core.variables import Table, Variable

VARIABLES: Table = {
    "month": Variable("1", "month of the year"),
    "season": Variable(None, "season, by the initials of its months"),
    "year": Variable("1", "calendar year"),
    "slope_magnitude": Variable("1", "magnitude of the sea-surface slope"),
    "fraction_accepted": Variable("1", "fraction of the projected samples that the climatology accepts"),
    "fraction_within_ekman_depths": Variable(
        "1", "fraction of the projected samples within two Ekman depths"
    ),
}
