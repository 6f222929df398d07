"""The `velproj` command."""

import importlib
import pkgutil
import sys
from typing import Annotated

import typer

import velproj
from velproj.cli import commands
from velproj.core.errors import VelprojError, naming_io_faults

# Plain help, because importing Rich for it would double the time that --help takes.
app = typer.Typer(
    add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"velproj {velproj.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Subsurface currents, sea-surface slope, eddy viscosity and bottom drag from coastal archives.

    New here? Try: velproj demo
    """


for _module in pkgutil.iter_modules(commands.__path__):
    _command = importlib.import_module(f"{commands.__name__}.{_module.name}").command
    # Left to itself, the list of commands would cut this line short.
    app.command(_module.name, short_help=(_command.__doc__ or "").partition("\n")[0])(_command)


def main(arguments: list[str] | None = None) -> None:
    """Run the command line. A fault that the user can mend is one message and exit status 2."""
    try:
        with naming_io_faults("stopped"):
            app(arguments, prog_name="velproj")
    except VelprojError as error:
        print(f"velproj: {error}", file=sys.stderr)
        sys.exit(2)
