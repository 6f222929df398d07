"""What each job gives to the demo: a synthetic archive, its settings, and a comparison with the truth."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Score:
    """One line of the demo's table of errors against the known truth."""

    job: str
    quantity: str
    measure: str
    value: float
    unit: str = ""


def merged(first: Any, second: Any) -> Any:
    """Two parts of a config as one: tables are merged and lists are joined."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first | {key: merged(first.get(key), value) for key, value in second.items()}
    return first + second if isinstance(first, list) else second
