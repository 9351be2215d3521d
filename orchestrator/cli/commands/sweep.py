"""`sweep`, `ui` and `export`."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli import options
from orchestrator.common.console import format_table, note, print_json, say
from orchestrator.common.defaults import DEFAULT_HOME
from workers.errors import UserError

_LINKS = 10


def register(app: typer.Typer) -> None:
    for command in (sweep, ui, export):
        app.command()(command)


@options.expand_groups
def sweep(
    chosen: options.PlanOptions,
    shared: options.SweepOptions,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check everything and print the plan.")] = False,
    address: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="A Ray cluster that this machine is a node of, or 'auto'."),
    ] = None,
    cpus: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="CPUs to use on this machine. Default: all that are allotted."),
    ] = None,
) -> None:
    """Run a grid or a search on Ray, and record it in MLflow."""
    from orchestrator.execution.driver import Setup, preview_sweep, run_sweep
    from orchestrator.report.text import (
        format_next,
        format_plan,
        format_results,
        summarise_plan,
        summarise_results,
    )

    plan = chosen.load_plan(shared.trials, shared.name)
    setup = Setup(
        shared.home,
        shared.tracking_uri,
        shared.store,
        address,
        resume=shared.resume,
        patience=shared.patience,
        verbose=shared.verbose,
        cpus=cpus,
    )
    if dry_run:
        record, ended = preview_sweep(plan, setup)
        print_json(summarise_plan(record, ended)) if shared.as_json else say(format_plan(record, ended))
        return
    results = run_sweep(plan, setup)
    outcome = results.outcome(results.best)
    if shared.as_json:
        print_json(summarise_results(results, outcome))
    else:
        say(f"\n{format_results(results, outcome)}")
        say(f"\n{format_next(plan.name, results.tracking, shared.store)}")


def ui(
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, metavar="N", help="Default: the first free one from 5000.")
    ] = None,
    tracking_uri: options.TrackingUri = None,
    home: options.Home = DEFAULT_HOME,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Serve the MLflow dashboard to this machine, until Ctrl-C."""
    from contextlib import suppress

    from orchestrator.common.process import handle_signals
    from orchestrator.tracking.client import Tracking
    from orchestrator.tracking.dashboard import HOST, choose_port, serve_dashboard
    from orchestrator.tracking.reader import list_sweeps
    from orchestrator.tracking.saved_view import link_view

    tracking = Tracking(home, tracking_uri, verbose)

    def announce(url: str) -> None:
        links = {found.name: link_view(url, found.experiment_id) for found in list_sweeps(tracking)}
        if as_json:
            print_json({"url": url, "sweeps": links})
            return
        say(f"The dashboard is at {next(iter(links.values()), url)}")
        if len(links) > 1:
            say(f"The newest sweeps:\n{format_table(list(links.items())[:_LINKS])}")

    if tracking.is_server:
        announce(tracking.shown_uri)
        return
    if tracking.is_empty:
        raise UserError(
            f"{tracking.home} holds no results yet. Run `ecgswarm sweep demo` first, or give --home."
        )
    port = choose_port(port)
    note("Starting MLflow")
    with suppress(KeyboardInterrupt), handle_signals(), serve_dashboard(tracking, port, verbose) as server:
        announce(f"http://{HOST}:{port}")
        note("Ctrl-C stops it.")
        if server.wait() > 0:
            raise UserError("MLflow's server has stopped. --verbose shows its log.")


def export(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A sweep's name or run id.")],
    top: Annotated[int, typer.Option(min=1, metavar="N", help="How many configurations.")] = 1,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", "--out", metavar="DIR", help="Default: the current folder."),
    ] = None,
    tracking_uri: options.TrackingUri = None,
    home: options.Home = DEFAULT_HOME,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Write a sweep's best configurations as files for `run`."""
    from orchestrator.tracking.client import Tracking
    from orchestrator.tracking.export import export_best
    from orchestrator.tracking.reader import load_results

    rows = export_best(load_results(Tracking(home, tracking_uri, verbose), name), top, output or Path())
    if as_json:
        print_json({"configurations": rows})
    else:
        shown = ("rank", "trial", "objective", "path")
        say(format_table(([row[key] for key in shown] for row in rows), shown, indent=""))
