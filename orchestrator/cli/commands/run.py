"""`run` and `rerun`. Neither imports Ray."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orchestrator.cli import options
from orchestrator.common.console import note, print_json, say, warn
from orchestrator.common.defaults import DEFAULT_HOME

if TYPE_CHECKING:
    from orchestrator.execution.predictions import PredictionTable
    from workers.tasks.outcome import Outcome


def register(app: typer.Typer) -> None:
    for command in (run, rerun):
        app.command()(command)


@options.expand_groups
def run(
    chosen: options.PlanOptions,
    save: options.Save = None,
    predictions: options.Predictions = None,
    store: options.StoreUri = None,
    home: options.Home = DEFAULT_HOME,
    as_json: options.Json = False,
    verbose: options.UnusedVerbose = False,
) -> None:
    """Run one configuration, a sweep file's defaults, in this process."""
    from orchestrator.execution.predictions import PredictionTable
    from orchestrator.execution.single import run_plan

    table = PredictionTable(predictions, save) if predictions else None
    outcome = run_plan(chosen.load_plan(), home, store, save, table)
    if as_json:
        for warning in outcome.warnings + (outcome.test.warnings if outcome.test else []):
            warn(warning)
        print_json(outcome.metrics)
    else:
        say(_describe(outcome))
    _tell_of_files(outcome, save, table)


def rerun(
    name: options.TrialReference,
    data: options.Data = None,
    test_data: options.TestData = None,
    ablations: options.Ablations = False,
    plugins: options.Plugins = None,
    check: Annotated[bool, typer.Option("--check", help="Exit with 1 unless the numbers match.")] = False,
    save: options.Save = None,
    predictions: options.Predictions = None,
    store: options.StoreUri = None,
    tracking_uri: options.TrackingUri = None,
    home: options.Home = DEFAULT_HOME,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Repeat a sweep's best trial in this process, and compare the numbers."""
    from orchestrator.execution.predictions import PredictionTable
    from orchestrator.execution.rerun import rerun_trial
    from orchestrator.tracking.bundle import distrust
    from orchestrator.tracking.client import Tracking

    table = PredictionTable(predictions, save) if predictions else None
    tracking = Tracking(home, tracking_uri, verbose)
    with distrust(name):
        again = rerun_trial(tracking, name, data, store, save, test_data, ablations, table)
    if as_json:
        note(str(again))
        print_json(again.describe())
    else:
        say(f"{again}\n\n{_describe(again.outcome)}")
    _tell_of_files(again.outcome, save, table)
    if check and not again.matched:
        raise typer.Exit(1)


def _tell_of_files(outcome: "Outcome", save: Path | None, table: "PredictionTable | None") -> None:
    if save:
        on_everyone = ", trained on the subjects of all folds" * ("cross_validation" in outcome.metrics)
        note(f"Saved the model to {save}{on_everyone}")
    if table:
        note(f"Wrote the predictions to {table.write()}")


def _describe(outcome: "Outcome") -> str:
    from orchestrator.report.text import format_outcome

    synthetic = outcome.metrics.get("data", {}).get("synthetic")
    return format_outcome(outcome) + ("\nThe data is synthetic, not real ECG." if synthetic else "")
