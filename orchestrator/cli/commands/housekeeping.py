"""`disk`, `delete` and `clean`."""

import sys
from dataclasses import asdict
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer

from orchestrator.cli import options
from orchestrator.common.console import format_table, note, print_json, say
from orchestrator.common.defaults import DEFAULT_HOME
from workers.errors import UserError

if TYPE_CHECKING:
    from orchestrator.tracking.cleaning import Cleaning
    from orchestrator.tracking.disk import PreparedData

Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")]


def register(app: typer.Typer) -> None:
    for command in (disk, delete, clean):
        app.command()(command)


def disk(
    store: options.StoreUri = None,
    tracking_uri: options.TrackingUri = None,
    home: options.Home = DEFAULT_HOME,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Show how much room each sweep and each prepared data set takes."""
    from orchestrator.data.locate import open_store
    from orchestrator.tracking.client import Tracking
    from orchestrator.tracking.disk import (
        format_size,
        list_ingested,
        list_prepared,
        list_sweep_sizes,
        measure,
        require_managed,
    )

    tracking = Tracking(home, tracking_uri, verbose)
    opened = require_managed(open_store(store, tracking.home))
    stored = opened.list_keys()
    sweeps, prepared = list_sweep_sizes(tracking), list_prepared(tracking, stored)
    ingested, database = list_ingested(opened, stored), measure(tracking.home / "mlflow.db")
    total = sum(sweep.size for sweep in sweeps) + sum(one.size for one in stored) + database
    if as_json:
        listed = {"sweeps": list(map(asdict, sweeps)), "ingested": list(map(asdict, ingested))}
        print_json(
            listed | {"prepared": list(map(_describe, prepared)), "database": database, "total": total}
        )
        return
    sections: dict[str, list[Any]] = {
        "Sweeps (`ecgswarm delete NAME` removes one)": [(format_size(one.size), one.name) for one in sweeps],
        "Prepared data (`ecgswarm clean` removes what no sweep uses)": [
            (*_list_cells(data), f"used by {', '.join(data.used_by) or 'no sweep'}") for data in prepared
        ],
        "Ingested recordings (never removed)": [(format_size(one.size), one.name) for one in ingested],
    }
    for heading, rows in sections.items():
        if rows:
            say(f"{heading}\n{format_table(rows)}\n")
    say(f"In all {format_size(total)}, of which MLflow's database takes {format_size(database)}.")


def delete(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A sweep's name.")],
    yes: Yes = False,
    store: Annotated[str | None, typer.Option("--store", hidden=True)] = None,
    tracking_uri: options.TrackingUri = None,
    home: options.Home = DEFAULT_HOME,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Delete a sweep's results for good, after asking."""
    from orchestrator.tracking.client import Tracking
    from orchestrator.tracking.deletion import plan_deletion
    from orchestrator.tracking.disk import format_size

    tracking = Tracking(home, tracking_uri, verbose)
    deletion = plan_deletion(tracking, name)
    size, runs = deletion.size, len(deletion.runs)
    _confirm(
        f"This removes the sweep '{name}' for good:\n  {runs} runs in {tracking.shown_uri}\n"
        f"  {format_size(size)} of its results and logs in {tracking.home}",
        yes,
    )
    deletion.carry_out()
    if runs and not tracking.is_default:
        note("MLflow keeps deleted runs until its administrator runs `mlflow gc`.")
    if as_json:
        print_json({"name": name, "runs": runs, "freed": size})
    else:
        say(f"Deleted '{name}'. `ecgswarm clean` removes the prepared data that no other sweep uses.")


def clean(
    yes: Yes = False,
    shared: Annotated[
        bool,
        typer.Option("--shared", help="In a --store that others use too, also remove what they prepared."),
    ] = False,
    store: options.StoreUri = None,
    tracking_uri: options.TrackingUri = None,
    home: options.Home = DEFAULT_HOME,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Remove the prepared data that no sweep uses, after asking."""
    from orchestrator.data.locate import open_store
    from orchestrator.tracking.cleaning import plan_cleaning
    from orchestrator.tracking.client import Tracking
    from orchestrator.tracking.disk import format_size

    tracking = Tracking(home, tracking_uri, verbose)
    cleaning = plan_cleaning(tracking, open_store(store, tracking.home), shared)
    if cleaning.in_use:
        note(f"Leaving {len(cleaning.in_use)} data set(s) that a running command or another user holds.")
    if cleaning.others:
        note(
            f"Leaving {len(cleaning.others)} data set(s) that other homes' sweeps may use. "
            "--shared removes them too; make sure first that nobody is running one."
        )
    if cleaning.unused or cleaning.database_size:
        _confirm(_announce(cleaning), yes)
    done = cleaning.carry_out()
    if as_json:
        print_json({"removed": list(map(_describe, done.unused)), "freed": done.size})
    else:
        say(f"Freed {format_size(done.size)}." if done.size else "There is nothing to remove.")


def _announce(cleaning: "Cleaning") -> str:
    from orchestrator.tracking.disk import format_size

    rows = list(map(_list_cells, cleaning.unused))
    if cleaning.database_size:
        rows.append((format_size(cleaning.database_size), "MLflow's database, which is empty", ""))
    return f"This removes the following, which is made again when it is needed:\n{format_table(rows)}"


def _list_cells(data: "PreparedData") -> tuple[str, str, str]:
    from orchestrator.tracking.disk import format_size

    written = f"{datetime.fromtimestamp(data.written):%Y-%m-%d %H:%M}" if data.written else ""
    return format_size(data.size), data.name, written


def _describe(data: "PreparedData") -> dict[str, Any]:
    return {name: value for name, value in asdict(data).items() if name != "result_keys"}


def _confirm(what: str, yes: bool) -> None:
    note(what)
    if yes:
        return
    print("Go ahead? [y/N] ", end="", file=sys.stderr, flush=True)
    if not sys.stdin or sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise UserError("Nothing was removed. Answer y, or give --yes.")
