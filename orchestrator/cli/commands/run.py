"""`run` and `rerun`. Neither imports Ray."""

from typing import TYPE_CHECKING, Annotated

import typer

from orchestrator.cli import options
from orchestrator.common.console import format_table, note, print_json, say, warn
from orchestrator.common.defaults import DEFAULT_HOME

if TYPE_CHECKING:
    from orchestrator.execution.single import Rerun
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
    name: Annotated[
        str, typer.Argument(metavar="NAME_OR_RUN_ID", help="A sweep's name, or an MLflow run id.")
    ],
    data: options.Data = None,
    save: options.Save = None,
    store: options.StoreUri = None,
    tracking_uri: options.TrackingUri = None,
    home: options.Home = DEFAULT_HOME,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Repeat a sweep's best trial in this process, and compare the numbers."""
    from orchestrator.execution.single import rerun_trial
    from orchestrator.tracking.client import Tracking

    again = rerun_trial(Tracking(home, tracking_uri, verbose), name, data, store, save)
    if as_json:
        note(_compare(again))
        verdict = {
            "matched": again.matched,
            "data_changed": again.data_changed,
            "differences": again.differences,
        }
        print_json(
            again.outcome.metrics | verdict | {"run_id": again.trial.run_id, "params": again.trial.settings}
        )
    else:
        say(f"{_describe(again.outcome)}\n\n{_compare(again)}")
    if save:
        note(f"Saved the model to {save}")


def _describe(outcome: "Outcome") -> str:
    from orchestrator.report.text import format_outcome

    synthetic = outcome.metrics.get("data", {}).get("synthetic")
    return format_outcome(outcome) + ("\nThe data is synthetic, not real ECG." if synthetic else "")


def _compare(again: "Rerun") -> str:
    if again.matched:
        return "The numbers matched the sweep's exactly."
    if again.data_changed:
        verdict = "The data has changed since the sweep, so these are not its numbers."
    else:
        changed = ", ".join(
            f"{name} was {old} and is {new}" for name, (old, new) in again.versions_changed.items()
        )
        cause = (
            f"Versions differ: {changed}." if changed else "Another kind of processor can round differently."
        )
        verdict = f"The numbers differ from the sweep's, on the same data. {cause}"
    rows = [(key, f"{old!s:.24}", f"{new!s:.24}") for key, (old, new) in again.differences.items()]
    return verdict + (f"\n{format_table(rows[:_SHOWN], ('metric', 'sweep', 'now'))}" if rows else "")
