"""`run` and `rerun`. Neither imports Ray."""

from typing import TYPE_CHECKING, Annotated

import typer

from orchestrator.cli import options
from orchestrator.common.console import format_table, note, print_json, say, warn
from orchestrator.common.defaults import DEFAULT_HOME

if TYPE_CHECKING:
    from orchestrator.execution.rerun import Rerun
    from workers.tasks.outcome import Outcome

_SHOWN = 8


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
        note(_compare(again))
        print_json(again.describe())
    else:
        say(f"{_compare(again)}\n\n{_describe(again.outcome)}")
    if save:
        note(f"Saved the model to {save}")
    if check and not again.matched:
        raise typer.Exit(1)


def _describe(outcome: "Outcome") -> str:
    from orchestrator.report.text import format_outcome

    synthetic = outcome.metrics.get("data", {}).get("synthetic")
    return format_outcome(outcome) + ("\nThe data is synthetic, not real ECG." if synthetic else "")


def _compare(again: "Rerun") -> str:
    """Say first whether the headline agrees, and then how the other numbers compare."""
    then, now = again.recorded.headline, again.outcome.headline
    if again.headline_matched:
        headline = f"The headline agrees: {now.metric} is {now.value:.3f}."
    else:
        headline = f"The headline differs: {now.metric} was {then.value:.6g} and is {now.value:.6g}."
    if again.exact:
        return f"{headline} The numbers matched the sweep's exactly."
    if again.matched:
        rounded = f"the processor's rounding in {len(again.differences)} of them"
        return f"{headline} The numbers matched the sweep's, but for {rounded}."
    if again.data_changed:
        cause = "The data has changed since the sweep, so these are not its numbers."
    else:
        cause = "The numbers differ from the sweep's by more than rounding, on the same data."
        for name, (old, new) in again.versions_changed.items():
            cause += f" The version of {name} was {old} and is {new}."
    shown = again.beyond_rounding[:_SHOWN]
    rows = [(key, *(f"{value!s:.24}" for value in again.differences[key])) for key in shown]
    table = format_table(rows, ("metric", "sweep", "now")) if rows else ""
    return f"{headline} {cause}\n{table}".rstrip()
