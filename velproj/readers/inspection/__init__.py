"""What `velproj inspect` says: files are sorted by content, and read as a run would read them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, NoReturn

from velproj.core.errors import AmbiguousInput, ConfigError, InputError, check_option
from velproj.readers.files import SourceFile, find_files
from velproj.readers.inspection.kinds import DESCRIBERS
from velproj.readers.netcdf import is_netcdf, open_netcdf
from velproj.readers.opened import OpenFile
from velproj.readers.registry import KINDS, is_of_kind, recognises
from velproj.readers.replies import refuse_error_page
from velproj.readers.table import read_table
from velproj.readers.text import peek_text
from velproj.settings.inputs import InputSections
from velproj.settings.loading import load_file

_PLACES = ("url", "sources", "harmonics", "calm")  # the keys that say which files to read


@dataclass(frozen=True)
class InspectedFiles:
    """Files of one kind, with the keys of the config that say how to read them."""

    title: str
    kind: str | None
    keys: dict[str, Any]
    fault: InputError | None = None

    def describe(self) -> list[str]:
        """Read the files and say how, a line for each fact."""
        if self.kind is None:
            raise self.fault or InputError(f"{self.title}: is of no known kind.")
        try:
            return [f"kind: {self.kind}", *DESCRIBERS[self.kind](self.keys)]
        except AmbiguousInput as error:
            raise AmbiguousInput(f"{error} Its kind is {self.kind}.") from None


def find_inputs(
    urls: list[str],
    keys: dict[str, Any],
    *,
    config: str | None = None,
    kind: str | None = None,
    each: bool = False,
) -> list[InspectedFiles]:
    """The inputs that the URLs name, or those of the config if the one URL is a config."""
    if kind:
        check_option("--as", kind, KINDS)
    if len(urls) == 1 and urls[0].lower().endswith(".toml"):
        found = [
            InspectedFiles(f"{urls[0]}: {name}", name, own | keys)
            for name, own in _sections(load_file(InputSections, urls[0]))
            if kind in (None, name)
        ]
        if not found:
            raise ConfigError(f"{urls[0]}: names no {kind or 'input'} files to inspect.")
        return found
    sections = dict(_sections(load_file(InputSections, config))) if config else {}
    options: dict[str, Any] = keys.get("storage_options") or next(
        (own["storage_options"] for own in sections.values() if own.get("storage_options")), {}
    )
    groups: dict[tuple[str, str], list[SourceFile]] = {}
    unknown = []
    for file in find_files(urls, options):
        try:
            groups.setdefault((kind or kind_of_file(file), file.url if each else ""), []).append(file)
        except InputError as error:
            unknown.append(InspectedFiles(str(file), None, {}, error))
    inputs = []
    for (name, _), files in groups.items():
        own = {key: value for key, value in sections.get(name, {}).items() if key not in _PLACES}
        title = str(files[0]) if len(files) == 1 else f"{len(files)} files in {_common_folder(files)}"
        place = {"url": [file.url for file in files], "storage_options": options}
        inputs.append(InspectedFiles(title, name, own | keys | place))
    return inputs + unknown


def _common_folder(files: list[SourceFile]) -> str:
    levels = zip(*(str(file).split("/")[:-1] for file in files), strict=False)
    return (
        "/".join(parts[0] for parts in takewhile(lambda parts: len(set(parts)) == 1, levels))
        or "several folders"
    )


def _sections(config: InputSections) -> Iterator[tuple[str, dict[str, Any]]]:
    """The kinds of input that a config names, each with its keys."""

    def keys(section: Any) -> dict[str, Any]:
        return section.model_dump(exclude_unset=True)

    start, end = config.period.bounds()
    period = {name: str(bound) for name, bound in (("start", start), ("end", end)) if bound is not None}
    boxed = (
        config.radar if config.radar and not config.estuary else config.estuary if not config.radar else None
    )
    box = {"bbox": boxed.bbox} if boxed and boxed.bbox else {}
    if config.radar:
        yield "radar", keys(config.radar) | period
        if config.radar.density:
            yield "density", {"url": config.radar.density, "storage_options": config.radar.storage_options}
    if config.bathymetry and config.bathymetry.url:
        yield "bathymetry", keys(config.bathymetry) | box
    if config.wind and not config.wind.calm:
        yield "wind", keys(config.wind) | period
    if config.stratification:
        yield "stratification", keys(config.stratification)
    if config.gauges and config.gauges.observed:
        yield "gauges", keys(config.gauges) | period
    if config.gauges and config.gauges.harmonics:
        yield "harmonics", keys(config.gauges)
    if config.profiles:
        yield "profiles", keys(config.profiles)
        if config.profiles.casts:
            yield "casts", keys(config.profiles.casts)


def kind_of_file(file: SourceFile) -> str:
    """The kind of input that the content shows the file to be."""
    try:
        with OpenFile(file) as opened:
            kind = next((kind for kind in KINDS if is_of_kind(kind, opened)), None)
    except InputError:
        if recognises(
            "stratification", file
        ):  # the other readers refuse an atlas's times, which are no dates
            return "stratification"
        raise
    return kind or _refuse(file)


def _refuse(file: SourceFile) -> NoReturn:
    """Give the best reason why no reader takes the file."""
    if is_netcdf(file):
        with open_netcdf(file) as ds:
            content = f"it holds {', '.join(map(str, ds.variables)) or 'no variables'}"
    else:
        refuse_error_page(peek_text(file), file)
        labels = [repr(column.label[:40]) for column in read_table(file).columns[:20]]
        content = f"its columns are {', '.join(labels)}"
    raise InputError(
        f"{file}: is of no kind that is known by its content; {content}. Say what it is with --as "
        f"({', '.join(KINDS)}), and name its columns with --set, as in --set columns.time=Date."
    )
