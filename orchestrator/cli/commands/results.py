"""`report`, `compare` and `list`."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orchestrator.cli import options
from orchestrator.common.console import format_table, print_json, say, warn
from orchestrator.common.defaults import DEFAULT_HOME

if TYPE_CHECKING:
    from orchestrator.tracking.reader import ListedSweep


def register(app: typer.Typer) -> None:
    app.command()(report)
    app.command()(compare)
    app.command("list")(list_past)


def report(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="A sweep's name or run id, or a bundle's FILE.zip.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", "--out", metavar="FILE", help="Default: NAME-report.html."),
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the trials as CSV.")] = None,
    figures: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also write every figure as SVG and PDF, one journal column wide."),
    ] = None,
    tables: Annotated[
        list[Path] | None,
        typer.Option(
            "--table", metavar="FILE", help="Also write the models' table as .md or .tex. Repeatable."
        ),
    ] = None,
    methods: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a paragraph of methods as .md or .tex.")
    ] = None,
    tracking_uri: options.TrackingUri = None,
    home: options.Home = DEFAULT_HOME,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Write a sweep's results as one HTML page that opens offline."""
    from orchestrator.report.saving import save_report
    from orchestrator.tracking.bundle import distrust
    from orchestrator.tracking.client import Tracking
    from orchestrator.tracking.lookup import find_sweep
    from workers.tasks.wording import state_verdict

    with distrust(name):
        results = find_sweep(Tracking(home, tracking_uri, verbose), name)
        saved = save_report(results, output, csv, figures, tables or (), methods)
        outcome = results.outcome(results.best) if results.ranking else None
        summary = state_verdict(outcome) if outcome else "No trial has finished."
    if as_json:
        verdict = outcome and outcome.verdict.model_dump()
        files: dict[str, object] = {
            "path": saved.page,
            "csv": saved.csv,
            "figures": saved.figures,
            "tables": saved.tables,
        }
        files |= {"methods": saved.methods}
        print_json({"verdict": verdict, "name": results.sweep.plan.name, **files, "warnings": saved.warnings})
        return
    say(summary)
    for warning in saved.warnings:
        warn(warning)
    say(f"The report is at {saved.page}" + (f", and the trials are in {saved.csv}" if saved.csv else ""))
    if saved.figures:
        say(f"{len(saved.figures) // 2} figures are in {saved.figures[0].parent}, each as SVG and PDF")
    for table in saved.tables:
        say(f"The table of models is in {table}")
    if methods:
        say(f"The methods are in {methods}")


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
        rows = [_describe_sweep(sweep) for sweep in sweeps]
        say(format_table((list(row.values()) for row in rows), list(rows[0]), indent=""))
        if not all(sweep.wholly_held_out for sweep in sweeps):
            say("\n* The score is not wholly held out: the winner was picked among several splits.")


def _describe_sweep(sweep: "ListedSweep") -> dict[str, str | None]:
    from workers.tasks.wording import format_signed

    def format_score(score: float | None) -> str | None:
        return None if score is None else f"{score:.3f}"

    held_out = format_score(sweep.held_out)
    link = "against" if sweep.conclusion == "unclear" else "than"
    return {
        "name": sweep.name,
        "verdict": f"{sweep.conclusion} {link} {sweep.rival}" if sweep.rival else sweep.conclusion,
        "difference": None if sweep.difference is None else format_signed(sweep.difference),
        "held out": held_out and held_out + ("" if sweep.wholly_held_out else "*"),
        "subject mean": format_score(sweep.subject_mean),
        "best baseline": format_score(sweep.best_baseline),
        "task": sweep.task,
        "started": f"{datetime.fromtimestamp(sweep.started):%Y-%m-%d %H:%M}",
        "status": sweep.status,
        "trials": f"{sweep.trials}/{sweep.planned}",
        "data": sweep.data + " (synthetic)" * (sweep.synthetic and "synthetic" not in sweep.data),
    }
