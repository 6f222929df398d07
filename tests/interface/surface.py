"""The public surface of whichever velproj is on the path, as facts that later releases must keep.

At a release, add its list: python -m tests.interface.surface > tests/interface/releases/VERSION.json
"""

import argparse
import dataclasses
import enum
import importlib
import inspect
import json
import re
import typing
from pathlib import Path
from unittest import mock

import pydantic
import typer
import yaml

import velproj
from velproj.cli import app

ROOT = Path(velproj.__file__).parents[1]
# What a caller must give. These lists may shrink, and every other fact must stay as it is.
REQUIRES = "requires"


def root_model():
    """The model of the whole config, wherever it stands in this release."""
    annotation = typing.get_type_hints(velproj.run)["config"]
    (model,) = [kind for kind in typing.get_args(annotation) if hasattr(kind, "model_fields")]
    return max([model, *model.__subclasses__()], key=lambda kind: len(kind.model_fields))


def surface():
    """Each fact, by a name that says what it is about."""
    return dict(
        [*_names(), *_commands(), *_scripts(), *_config(root_model()), *_deployments(), *_variables()]
    )


def broken(released, today):
    """A line for each fact of a release that no longer holds."""
    lines = []
    for fact, value in released.items():
        if fact not in today:
            lines.append(f"{fact}: is gone")
        elif not (set(today[fact]) <= set(value) if fact.endswith(REQUIRES) else today[fact] == value):
            lines.append(f"{fact}: was {value}, and is {today[fact]}")
    return lines


def _names():
    for name in velproj.__all__:
        item = getattr(velproj, name)
        if inspect.isclass(item) and issubclass(item, BaseException):
            yield from ((f"{name} is a {base.__name__}", True) for base in item.__mro__[1:-1])
        else:
            yield from arguments(f"{name}()", item)
    for name in ("run", "mirror"):
        yield from _result(f"{name}() result", typing.get_type_hints(getattr(velproj, name))["return"])


def arguments(name, function):
    required = []
    for position, item in enumerate(inspect.signature(function).parameters.values()):
        if item.kind in (item.VAR_POSITIONAL, item.VAR_KEYWORD):
            yield f"{name} takes any {item.kind.description} arguments", True
            continue
        if item.kind != item.KEYWORD_ONLY:
            yield f"{name} {item.name} position", position
        if item.kind != item.POSITIONAL_ONLY:
            yield f"{name} {item.name} by name", True
        if item.default is item.empty:
            required.append(item.name)
        else:
            yield f"{name} {item.name} default", _plain(item.default)
    yield f"{name} {REQUIRES}", required


def _result(name, annotation):
    if container := typing.get_origin(annotation):
        yield f"{name} is a {container.__name__}", True
    for kind in filter(dataclasses.is_dataclass, _parts(annotation)):
        hints = typing.get_type_hints(kind)
        for member in {
            *hints,
            *(key for key, item in inspect.getmembers(kind) if isinstance(item, property)),
        }:
            yield f"{name}.{member}", True
            if any(map(dataclasses.is_dataclass, _parts(hints.get(member)))):
                yield from _result(f"{name}.{member}", hints[member])


def _commands(name="velproj", command=None):
    command = command or typer.main.get_command(app)
    positional = [item for item in command.params if item.param_type_name == "argument"]
    required = []
    for item in command.params:
        flags = [*item.opts, *item.secondary_opts]
        for flag in [f"argument {positional.index(item) + 1}"] if item in positional else flags:
            yield f"{name} {flag} is a switch", bool(getattr(item, "is_flag", False))
            if item.multiple or item.nargs == -1:
                yield f"{name} {flag} repeats", True
            if item.required:
                required.append(flag)
            else:
                yield f"{name} {flag} default", _plain(item.default)
            if "|" in (item.metavar or ""):
                yield from ((f"{name} {flag} choice {word}", True) for word in item.metavar.split("|"))
    yield f"{name} {REQUIRES}", required
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from _commands(f"{name} {word}", subcommand)


def _scripts():
    class Parsing(Exception):
        pass

    def stop(parser):
        raise Parsing(parser)

    for name in ("infra.stack", "infra.register"):
        try:
            with mock.patch.object(argparse.ArgumentParser, "parse_args", stop), mock.patch("os.environ", {}):
                importlib.import_module(name).main()
        except Parsing as parsing:
            actions = parsing.args[0]._actions
        for action in actions:
            for flag in action.option_strings or [action.dest]:
                yield f"{name} {flag} default", _plain(action.default)
        yield f"{name} {REQUIRES}", [action.dest for action in actions if action.required]


def _config(model, name="config"):
    required = []
    for key, field in model.model_fields.items():
        key = field.alias or key
        yield f"{name}.{key}", True
        if field.is_required():
            required.append(key)
        elif not isinstance(default := field.get_default(call_default_factory=True), pydantic.BaseModel):
            yield f"{name}.{key} default", _plain(default)
        for part in _parts(field.annotation):
            if _is_model(part):
                yield from _config(part, f"{name}.{key}")
            elif typing.get_origin(part) is typing.Literal:
                yield from ((f"{name}.{key} choice {choice}", True) for choice in typing.get_args(part))
    yield f"{name} {REQUIRES}", required


def _deployments():
    for deployment in yaml.safe_load((ROOT / "prefect.yaml").read_text())["deployments"]:
        module, _, function = deployment["entrypoint"].rpartition(".")
        flow = getattr(importlib.import_module(module), function)
        yield from arguments(f"flow {flow.name}", flow.fn)
        for key in ("name", "entrypoint", "work_pool", "schedules", "concurrency_limit"):
            if key in deployment:
                yield f"deployment {flow.name} {key}", deployment[key]
        for key, value in deployment["parameters"].items():
            yield f"deployment {flow.name} parameter {key}", value


def _variables():
    for folder in ("velproj", "flows", "infra"):
        for path in (ROOT / folder).rglob("*"):
            if path.suffix in (".py", ".yaml"):
                names = re.findall(r"VELPROJ_[A-Z0-9_]+", path.read_text(encoding="utf-8"))
                yield from ((f"environment {name}", True) for name in names)


def _parts(annotation):
    """An annotation, and all that it is made of."""
    yield annotation
    for part in typing.get_args(annotation):
        yield from _parts(part)


def _is_model(part):
    return inspect.isclass(part) and not typing.get_origin(part) and issubclass(part, pydantic.BaseModel)


def _plain(value):
    """A default as JSON, so that a tuple equals a list and 1 equals 1.0."""

    def convert(item):
        if isinstance(item, enum.Enum):
            return item.value
        return item.model_dump(mode="json") if isinstance(item, pydantic.BaseModel) else str(item)

    return json.loads(json.dumps(value, default=convert))


if __name__ == "__main__":
    facts = (f"{json.dumps(fact)}: {json.dumps(value)}" for fact, value in sorted(surface().items()))
    print("{\n" + ",\n".join(facts) + "\n}")
