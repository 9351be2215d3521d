"""The `ecgswarm` command. Each module in `commands/` adds its commands through `register(app)`."""

import importlib
import os
import pkgutil
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from orchestrator.cli import commands
from orchestrator.common.console import fail
from orchestrator.common.process import ONE_THREAD
from orchestrator.common.redaction import mask_command_line
from workers.errors import UserError
from workers.heap import collect_garbage_rarely

# How --help groups the commands. One that is not named here comes last.
PURPOSES = {
    "Run experiments": ("sweep", "run", "rerun"),
    "Look at results": ("list", "report", "explain", "compare", "ui", "export"),
    "Hand on and tidy up": ("bundle", "disk", "delete", "clean", "repair"),
    "Write a sweep file": ("init", "settings", "schema"),
    "Get and check data": ("inspect", "download", "ingest"),
    "Use a cluster": ("submit", "status", "logs", "stop"),
    "Use a saved model": ("predict", "identify", "enrol", "remove", "classify", "monitor"),
}


class _CommandsByPurpose(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        from workers.plugins.exits import forbid_exit

        with forbid_exit():  # Commands end by typer.Exit, so only a plug-in calls sys.exit in here.
            return super().invoke(ctx)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        named = {name for names in PURPOSES.values() for name in names}
        others = tuple(name for name in self.commands if name not in named)
        width = max(map(len, self.commands))
        for purpose, names in (PURPOSES | {"Other": others}).items():
            rows = [(name.ljust(width), self.commands[name].get_short_help_str(100)) for name in names]
            if rows:
                with formatter.section(purpose):
                    formatter.write_dl(rows)


def _print_version(wanted: bool) -> None:
    if wanted:
        from orchestrator.common.versions import ecgswarm_version

        print(f"ecgswarm {ecgswarm_version()}")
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
        cls=_CommandsByPurpose,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_root)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    os.environ.update(ONE_THREAD)  # This must happen before NumPy loads.
    collect_garbage_rarely()
    mask_command_line()
    try:
        build_app()(prog_name="ecgswarm")
    except UserError as error:
        fail(str(error))
        sys.exit(2)
