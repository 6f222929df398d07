"""The depth at which the radars of a whole record sense the current."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean

from velproj.core.errors import VelprojWarning, collecting_damage
from velproj.core.sensing import Sensing, sensing_depth
from velproj.readers.files import SourceFile
from velproj.readers.radar.formats import open_totals
from velproj.readers.radar.scan import RadarScan
from velproj.readers.radar.statement import Statement
from velproj.settings.radar import RadarSettings

#: Raise it when the same files give another depth. Stores then read their sample again.
SENSING_VERSION = 1
_SIMILAR = 1.5  # the largest ratio of two depths that passes without a warning
_MEND = "Set [radar] frequency to that of the radars that cover your water."


def given_sensing(settings: RadarSettings) -> Sensing | None:
    """The depth that the config gives, if any."""
    if (frequency := settings.frequency) is None:
        return None
    return Sensing(round(sensing_depth(frequency), 1), f"[radar] frequency = {frequency:g} MHz", frequency)


def sample_files(scans: Mapping[SourceFile, RadarScan]) -> list[SourceFile]:
    """The 1st, 2nd, 4th, 8th... file in time: few, and the same ones when later files are added."""
    files = [file for file, scan in scans.items() if not scan.skipped] or list(scans)
    files.sort(key=lambda file: (scans[file].first or 0, file.url))
    return [files[2**power - 1] for power in range(len(files).bit_length())]


def read_sensing(files: Sequence[SourceFile], settings: RadarSettings) -> Sensing | None:
    """Open the files for what they state. Their faults are left to the scans to report."""
    statements = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VelprojWarning)
        for file in files:
            with collecting_damage([]), open_totals(file, settings) as totals:
                statements.append((file, totals.statement()))
    return stated_sensing(statements)


def stated_sensing(statements: Iterable[tuple[SourceFile, Statement | None]]) -> Sensing | None:
    """The depth by the first file that states one. Sites or files that differ much raise a warning."""
    stating = [(file, statement) for file, statement in statements if statement]
    if not stating:
        return None
    file, statement = stating[0]
    sensing, sites = _sensing(statement), sorted(set(statement.frequencies))
    if sites and sites[-1] > _SIMILAR * sites[0]:
        _warn(
            f"{file}: the sites transmit at {', '.join(f'{mhz:g}' for mhz in sites)} MHz, and so sense the "
            f"current from {sensing_depth(sites[-1]):.1f} to {sensing_depth(sites[0]):.1f} m down. Their "
            f"mean frequency gives a sensing depth of {sensing.depth:g} m."
        )
    for other_file, other in ((file, _sensing(statement)) for file, statement in stating[1:]):
        if max(other.depth, sensing.depth) > _SIMILAR * min(other.depth, sensing.depth):
            _warn(
                f"The sensing depth is {sensing.depth:g} m in {file}, from {sensing.source}, but "
                f"{other.depth:g} m in {other_file}, from {other.source}. The earlier is taken."
            )
            break
    return sensing


def _sensing(statement: Statement) -> Sensing:
    if statement.depth is not None:
        return Sensing(round(statement.depth, 1), f"the files' `{statement.key}` of {statement.depth:g} m")
    mean = round(fmean(statement.frequencies), 3)
    kind = "mean frequency" if len(set(statement.frequencies)) > 1 else "frequency"
    source = f"the {kind} of {mean:g} MHz in the files' `{statement.key}`"
    return Sensing(round(sensing_depth(mean), 1), source, mean)


def _warn(message: str) -> None:
    warnings.warn(f"{message} {_MEND}", VelprojWarning, stacklevel=3)
