"""`report`, `compare` and `list`."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli import options
from orchestrator.common.console import format_table, print_json, say, warn
from orchestrator.common.defaults import DEFAULT_HOME
from workers.errors import UserError


def register(app: typer.Typer) -> None:
    app.command()(report)
    app.command()(compare)
    app.command("list")(list_past)


def report(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A sweep's name or run id.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", "--out", metavar="FILE", help="Default: NAME-report.html."),
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the trials as CSV.")] = None,
    tracking_uri: options.TrackingUri = None,
    home: options.Home = DEFAULT_HOME,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Write a sweep's results as one HTML page that opens offline."""
    from orchestrator.report.document import write_report
    from orchestrator.report.tables import write_csv
    from orchestrator.tracking.client import Tracking
    from orchestrator.tracking.reader import load_results
    from workers.files import write_atomically
    from workers.tasks.wording import state_verdict

    _check_suffix("--output", output, ".html", ".htm")
    _check_suffix("--csv", csv, ".csv")
    results = load_results(Tracking(home, tracking_uri, verbose), name)
    name = results.sweep.plan.name
    page = (output or Path(f"{name}-report.html")).expanduser().absolute()
    warnings = write_report(results, page)
    if csv:
        csv = csv.expanduser().absolute()
        with write_atomically(csv) as file:
            file.write(write_csv(results))
    if as_json:
        verdict = results.outcome(results.best).verdict.model_dump() if results.ranking else None
        print_json({"verdict": verdict, "name": name, "path": page, "csv": csv, "warnings": warnings})
        return
    say(state_verdict(results.outcome(results.best)) if results.ranking else "No trial has finished.")
    for warning in warnings:
        warn(warning)
    say(f"The report is at {page}" + (f", and the trials are in {csv}" if csv else ""))


def _check_suffix(option: str, path: Path | None, *suffixes: str) -> None:
    """A slip of the hand must not replace a sweep file or a model."""
    if path and path.suffix.lower() not in suffixes:
        raise UserError(f"{option} {path}: give a file name that ends in {suffixes[0]}.")


def compare(
    first: Annotated[str, typer.Argument(metavar="A", help=options.TRIAL_HELP)],
    second: Annotated[str, typer.Argument(metavar="B", help="The same for its rival.")],
    tracking_uri: options.TrackingUri = None,
    home: options.Home = DEFAULT_HOME,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Give A's held-out score less B's, paired by subject."""
    from orchestrator.report.comparison import Side, compare_trials
    from orchestrator.tracking.client import Tracking
    from orchestrator.tracking.lookup import find_trial

    tracking = Tracking(home, tracking_uri, verbose)
    comparison = compare_trials(*(Side.of(*find_trial(tracking, name)) for name in (first, second)))
    if as_json:
        print_json(comparison.describe())
    else:
        say(str(comparison))


def list_past(
    tracking_uri: options.TrackingUri = None,
    home: options.Home = DEFAULT_HOME,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """List past sweeps, the newest first."""
    from dataclasses import asdict
    from datetime import datetime

    from orchestrator.tracking.client import Tracking
    from orchestrator.tracking.reader import list_sweeps

    tracking = Tracking(home, tracking_uri, verbose)
    sweeps = list_sweeps(tracking)
    if as_json:
        print_json({"sweeps": [asdict(sweep) for sweep in sweeps]})
    elif not sweeps:
        place = tracking.home if tracking.is_default else tracking.shown_uri
        say(f"There are no sweeps in {place} yet. Run `ecgswarm sweep demo`, or give --home.")
    else:
        rows = [
            (
                *(sweep.name, sweep.task, f"{datetime.fromtimestamp(sweep.started):%Y-%m-%d %H:%M}"),
                *(sweep.status, f"{sweep.trials}/{sweep.planned}"),
                *(None if x is None else f"{x:.3f}" for x in (sweep.held_out, sweep.best_baseline)),
                sweep.data + " (synthetic)" * (sweep.synthetic and "synthetic" not in sweep.data),
            )
            for sweep in sweeps
        ]
        header = ("name", "task", "started", "status", "trials", "held out", "best baseline", "data")
        say(format_table(rows, header, indent=""))
