"""`run` and `rerun`. Neither imports Ray."""

from typing import TYPE_CHECKING, Annotated

import typer

from orchestrator.cli import options
from orchestrator.common.console import note, print_json, say, warn
from orchestrator.common.defaults import DEFAULT_HOME

if TYPE_CHECKING:
    from workers.tasks.outcome import Outcome


def register(app: typer.Typer) -> None:
    for command in (run, rerun):
        app.command()(command)


@options.expand_groups
def run(
    chosen: options.PlanOptions,
    save: options.Save = None,
    store: options.StoreUri = None,
    home: options.Home = DEFAULT_HOME,
    as_json: options.Json = False,
    verbose: options.UnusedVerbose = False,
) -> None:
    """Run one configuration, a sweep file's defaults, in this process."""
    from orchestrator.execution.single import run_plan

    outcome = run_plan(chosen.load_plan(), home, store, save)
    if as_json:
        for warning in outcome.warnings:
            warn(warning)
        print_json(outcome.metrics)
    else:
        say(_describe(outcome))
    if save:
        note(f"Saved the model to {save}")


def rerun(
    name: options.TrialReference,
    data: options.Data = None,
    test_data: options.TestData = None,
    ablations: options.Ablations = False,
    plugins: options.Plugins = None,
    check: Annotated[bool, typer.Option("--check", help="Exit with 1 unless the numbers match.")] = False,
    save: options.Save = None,
    store: options.StoreUri = None,
    tracking_uri: options.TrackingUri = None,
    home: options.Home = DEFAULT_HOME,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Repeat a sweep's best trial in this process, and compare the numbers."""
    from orchestrator.execution.rerun import rerun_trial
    from orchestrator.tracking.client import Tracking

    again = rerun_trial(Tracking(home, tracking_uri, verbose), name, data, store, save, test_data, ablations)
    if as_json:
        note(str(again))
        print_json(again.describe())
    else:
        say(f"{again}\n\n{_describe(again.outcome)}")
    if save:
        note(f"Saved the model to {save}")
    if check and not again.matched:
        raise typer.Exit(1)


def _describe(outcome: "Outcome") -> str:
    from orchestrator.report.text import format_outcome

    synthetic = outcome.metrics.get("data", {}).get("synthetic")
    return format_outcome(outcome) + ("\nThe data is synthetic, not real ECG." if synthetic else "")
