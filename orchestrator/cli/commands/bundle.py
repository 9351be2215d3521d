"""`bundle`."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli import options
from orchestrator.common.console import print_json, say
from orchestrator.common.defaults import DEFAULT_HOME


def register(app: typer.Typer) -> None:
    app.command()(bundle)


def bundle(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A sweep's name or run id.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", "--out", metavar="FILE", help="Default: NAME.zip.")
    ] = None,
    plugins: options.Plugins = None,
    tracking_uri: options.TrackingUri = None,
    home: options.Home = DEFAULT_HOME,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Pack a sweep without its recordings, for a colleague's `rerun` and `report`."""
    from orchestrator.tracking.bundle import write_bundle
    from orchestrator.tracking.client import Tracking
    from orchestrator.tracking.reader import load_results

    results = load_results(Tracking(home, tracking_uri, verbose), name)
    path = (output or Path(f"{results.sweep.plan.name}.zip")).expanduser().absolute()
    sources = write_bundle(results, path)
    if as_json:
        about = {"name": results.sweep.plan.name, "trials": len(results.trials)}
        print_json(about | {"path": path, "plugin_files": sources, "versions": results.sweep.versions})
        return
    code = f", and the source of {', '.join(sources)}" if sources else ""
    say(f"The bundle is at {path}. It holds the plan, {len(results.trials)} trials, the versions{code}.")
    say(
        "It holds no recordings. Like the report, it has subjects' names, file names and a few encoded beats."
    )
