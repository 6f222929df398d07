"""Write the reference pages from the code that declares settings, variables and functions: `make docs`."""

import inspect
from collections.abc import Iterator
from pathlib import Path

from pydantic import BaseModel

import velproj
from velproj.core.flags import meanings
from velproj.core.variables import COMMON, Variable, all_tables
from velproj.jobs.config import RootConfig
from velproj.jobs.reference import section, settings_of, summary_of
from velproj.readers.registry import KINDS, formats_of
from velproj.stages import all_stages

NOTICE = "<!-- Written by `make docs` from the code. Edit that, not this. -->"
FUNCTION_GROUPS = {
    "readers": "Reading",
    "analysis": "Analysis",
    "query": "Reading a store",
    "jobs": "Running",
    "report": "Figures and the report",
    "core": "Errors",
}
OWN_DATASETS = """
    Every analysis function takes its xarray arguments in the same way.

    | you give | it is taken as |
    | --- | --- |
    | a variable with `units`, such as `u` in `cm s-1` or `depth` in `ft` | converted to SI, lazily. \
    Without `units` it is SI already. Units that are not known give a warning |
    | times with a zone, cftime dates, text, or numbers with CF units | dates in UTC. A date of a model's \
    calendar keeps its name, and one that does not exist, such as 30 February, is an error |
    | times with CF `bounds` | the middle of each interval, unless `cell_methods` says `time: point`. A \
    single variable cannot carry its bounds, so that gives a warning |
    | longitudes across the date line or Greenwich | neighbours. A mooring at 179.99 and -179.99 lies at 180 |

    Results are in SI units and on UTC dates. But `lowpass_filter`, `remove_daily_mean`, `predict_tide` and
    `reconstruct_tide` keep the units and the time axis that they are given, so that you can subtract their
    results. `tidal_harmonics` keeps the units too, and so does `climatology` for all but a projection.
""".replace("     ", " ")


def row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def settings_page() -> Iterator[str]:
    yield from [
        "# Settings",
        "",
        "The keys of the config, by section. `velproj init` prints a config to start from.",
    ]
    for name in RootConfig.model_fields:
        yield from section_lines(name, section(name))


def section_lines(path: str, model: type[BaseModel]) -> Iterator[str]:
    settings = settings_of(model)
    yield from [
        "",
        f"## `{path}`",
        "",
        summary_of(model),
        "",
        row("key", "default", "meaning"),
        row(*["---"] * 3),
    ]
    for setting in settings:
        default = "required" if setting.required else f"`{setting.default}`" if setting.default else ""
        yield row(f"`{setting.key}`", default, setting.description)
    for setting in settings:
        if setting.model:
            yield from section_lines(f"{path}.{setting.key}", setting.model)


def stages_page() -> Iterator[str]:
    yield from [
        "# Stages",
        "",
        "Each writes one group of the [store](store.md), in this order. `--only` takes a job or a stage.",
        "",
        row("group", "job", "stage", "version", "reads", "holds"),
        row(*["---"] * 6),
    ]
    for group, stage in all_stages().items():
        reads = ", ".join(f"`{other}`" for other in (*stage.reads, *stage.may_read))
        yield row(f"`{group}`", stage.job, stage.name, str(stage.version), reads, stage.__doc__)


def variables_page() -> Iterator[str]:
    yield from ["# Variables", "", "What the functions return and the [store](store.md) holds, by subject."]
    tables = {"coordinates": COMMON} | all_tables()
    for group, stage in all_stages().items():
        if stage.variables and stage.variables not in tables.values():
            tables[group] = stage.variables
    for subject, table in tables.items():
        yield from ["", f"## {subject}", "", row("variable", "units", "meaning"), row(*["---"] * 3)]
        yield from (
            row(f"`{name}`", variable.units or "", meaning(variable)) for name, variable in table.items()
        )


def meaning(variable: Variable) -> str:
    parts = [variable.long_name, variable.comment]
    for kind, flags in (("Values", variable.flag_values), ("Bits", variable.flag_masks)):
        if flags:
            parts.append(
                f"{kind}: " + ", ".join(f"{value} `{name}`" for name, value in meanings(flags).items())
            )
    return ". ".join(part.rstrip(".") for part in parts if part)


def python_page() -> Iterator[str]:
    yield from [
        "# Python",
        "",
        "These names, as `velproj.NAME`, are the public interface; the subpackages are private. "
        "`help(velproj.NAME)`",
        "gives the arguments. Data go in and come out as xarray objects in SI units.",
    ]
    yield from ["", "## Your own datasets", "", inspect.cleandoc(OWN_DATASETS)]
    for package, title in FUNCTION_GROUPS.items():
        yield from ["", f"## {title}", "", row("name", "does"), row("---", "---")]
        members = [getattr(velproj, name) for name in velproj.__all__]
        for member in sorted(members, key=lambda member: member.__module__):
            if member.__module__.split(".")[1] == package:
                summary = " ".join((inspect.getdoc(member) or "").split("\n\n")[0].split())
                yield row(f"`{member.__name__}`", summary)


def formats_page() -> Iterator[str]:
    yield from [
        "# List of formats",
        "",
        "[Formats](formats.md) and [tables](tables.md) say how they are read. The kinds are those of",
        "`velproj inspect --as`.",
    ]
    for kind in KINDS:
        yield from [
            "",
            f"## {kind}",
            "",
            row("format", "what is read", "checks and traps"),
            row(*["---"] * 3),
        ]
        yield from (row(*entry) for own in formats_of(kind) for entry in own.manual)


def pages() -> dict[str, str]:
    makers = {
        "settings.md": settings_page,
        "stages.md": stages_page,
        "variables.md": variables_page,
        "python.md": python_page,
        "format-list.md": formats_page,
    }
    return {name: "\n".join([NOTICE, "", *make()]) + "\n" for name, make in makers.items()}


if __name__ == "__main__":
    for name, text in pages().items():
        Path(__file__).with_name(name).write_text(text, encoding="utf-8")
