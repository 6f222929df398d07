"""What each job gives to the demo: a synthetic archive, its settings, and a comparison with the truth."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Score:
    """One line of the demo's table of errors against the known truth."""

    job: str
    quantity: str
    measure: str
    value: float
    unit: str = ""
