"""The values of the tidal analyses' flags."""

HARMONIC_STATUS = {"not_computed": 0, "good": 1, "some_constituents_unresolved": 2, "too_little_data": 3}
FRICTION_STATUS = {"not_computed": 0, "good": 1, "unconstrained": 2, "too_little_data": 3}
ROTATION = {"not_computed": 0, "same_way": 1, "opposite_ways": 2}
