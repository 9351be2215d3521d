"""The `ecgswarm` command. Each module in `commands/` adds its commands through `register(app)`."""

import importlib
import os
import pkgutil
import sys
from typing import Annotated

import typer

from orchestrator.cli import commands
from orchestrator.common.console import fail
from orchestrator.common.process import ONE_THREAD
from orchestrator.common.redaction import mask_command_line
from workers.errors import UserError

# The order in --help. Modules that are not named here follow, by name.
_FIRST = ("sweep", "run", "results", "starter", "data", "cluster", "ingest", "people")


def _print_version(wanted: bool) -> None:
    if wanted:
        from orchestrator.common.versions import own_version

        print(f"ecgswarm {own_version()}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Grids and searches of Hierarchical Temporal Memory (HTM) experiments on ECG.

    Start with: ecgswarm sweep demo

    For research. This is not a medical device.
    """


def build_app() -> typer.Typer:
    app = typer.Typer(
        name="ecgswarm",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_root)
    found = sorted(module.name for module in pkgutil.iter_modules(commands.__path__))
    for name in [name for name in _FIRST if name in found] + [name for name in found if name not in _FIRST]:
        importlib.import_module(f"{commands.__name__}.{name}").register(app)
    return app


def main() -> None:
    os.environ.update(ONE_THREAD)  # before NumPy loads
    mask_command_line()
    try:
        build_app()(prog_name="ecgswarm")
    except UserError as error:
        fail(str(error))
        sys.exit(2)
