"""The commands `run`, `sweep` and `compare` as functions, and opening a past sweep."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ecgswarm._places import Data, Places
from ecgswarm._results import FinishedTrial, Results
from orchestrator.common.console import to_plain, warn
from orchestrator.execution.predictions import PredictionTable
from orchestrator.execution.single import run_plan
from orchestrator.report.comparison import Side, compare_trials
from orchestrator.spec.loader import load_plan
from orchestrator.spec.plan import Plan
from orchestrator.spec.plugins import record_parts
from orchestrator.tracking.lookup import find_trial
from orchestrator.tracking.reader import load_results

Sweep = str | Path | Mapping[str, Any]


def run(
    sweep: Sweep,
    *,
    data: Data | None = None,
    settings: Mapping[str, Any] | None = None,
    test_data: Data | None = None,
    ablations: bool = False,
    cross_validate: int | None = None,
    save: str | Path | None = None,
    predictions: str | Path | None = None,
    home: str | Path | None = None,
    store: str | Path | None = None,
) -> dict[str, Any]:
    """Evaluate a sweep's defaults in this process, and return what `ecgswarm run --json` prints.

    The arguments are those of `sweep`. `save` is a file for the trained model, and `predictions` a .csv or
    .parquet file for every held-out answer.
    """
    places = Places.choose(home, store)
    plan = _make_plan(sweep, places, data, settings, None, None, test_data, ablations, cross_validate)
    model = Path(save).expanduser() if save else None
    table = PredictionTable(Path(predictions).expanduser(), model) if predictions else None
    outcome = run_plan(plan, places.home, places.store, model, table)
    if table:
        table.write()
    for warning in outcome.warnings + (outcome.test.warnings if outcome.test else []):
        warn(warning)
    metrics: dict[str, Any] = to_plain(outcome.metrics)
    return metrics


def sweep(
    sweep: Sweep,
    *,
    data: Data | None = None,
    settings: Mapping[str, Any] | None = None,
    trials: int | None = None,
    name: str | None = None,
    test_data: Data | None = None,
    ablations: bool = False,
    cross_validate: int | None = None,
    resume: bool = False,
    address: str | None = None,
    cpus: int | None = None,
    home: str | Path | None = None,
    store: str | Path | None = None,
    tracking_uri: str | None = None,
    verbose: bool = False,
) -> Results:
    """Run a grid or a search on Ray, and record it in MLflow. Trials that have ended are not run again.

    Args:
        sweep: A shipped name such as "identify", a sweep file, or a dictionary with a sweep file's keys.
        data: A list of `Recording`, a folder, a manifest, an ingested name, or "synthetic".
        settings: Values that hold in every trial, and so leave the grid and the space.
        trials: How many configurations to try in each cell of the grid.
        name: The name of the results. A dictionary without one is named after its task and its content.
        test_data: A second data set, on which the winner alone is scored.
        ablations: Whether to score the winner also with each of its parts taken away.
        cross_validate: A number of folds. Each subject is held out once, and each fold has its own search.
        resume: Whether to insist that the sweep exists, and to continue it by its recorded plan.
        address: A Ray cluster that this machine is a node of. By default the Ray that this process is
            connected to is used and left running, or else a private one is started and ended.
        cpus: The size of a private Ray. Default: the CPUs that this process may use.
        home: Where results lie. Default: ECGSWARM_HOME, else ./.ecgswarm.
        store: Where recordings and prepared beats lie. Default: ECGSWARM_STORE, else in the home.
        tracking_uri: An MLflow server. Default: MLFLOW_TRACKING_URI, else a file in the home.
        verbose: Whether to show the logs of Ray, MLflow and Optuna.
    """
    from orchestrator.execution.driver import Setup, run_sweep

    places = Places.choose(home, store, tracking_uri)
    plan = _make_plan(sweep, places, data, settings, trials, name, test_data, ablations, cross_validate)
    if isinstance(sweep, Mapping) and not (name or sweep.get("name")):
        plan = plan.model_copy(update={"name": _name_after_content(plan)})
    setup = Setup(
        places.home, places.tracking_uri, places.store, address, resume=resume, verbose=verbose, cpus=cpus
    )
    found = run_sweep(plan, setup)
    found.require_finished()
    return Results(found, places)


def results(
    name: str,
    *,
    home: str | Path | None = None,
    store: str | Path | None = None,
    tracking_uri: str | None = None,
) -> Results:
    """Open a sweep by its name or MLflow run id, be it finished, interrupted or still running."""
    places = Places.choose(home, store, tracking_uri)
    return Results(load_results(places.open_tracking(), name), places)


def compare(
    first: Results | FinishedTrial | str,
    second: Results | FinishedTrial | str,
    *,
    home: str | Path | None = None,
    tracking_uri: str | None = None,
) -> dict[str, Any]:
    """Return the first's held-out score less the second's, paired by subject, as `compare --json` does.

    Each is a sweep for its winner, a trial, or a name such as "demo" or "demo:7". The key `summary` has the
    answer in words. Two that differ in data or split are refused.
    """

    def find_side(given: Results | FinishedTrial | str) -> Side:
        if isinstance(given, str):
            return Side.of(*find_trial(Places.choose(home, None, tracking_uri).open_tracking(), given))
        return (given.best if isinstance(given, Results) else given)._side

    comparison = compare_trials(find_side(first), find_side(second))
    described: dict[str, Any] = to_plain(comparison.describe() | {"summary": str(comparison)})
    return described


def _make_plan(
    sweep: Sweep,
    places: Places,
    data: Data | None,
    settings: Mapping[str, Any] | None,
    trials: int | None,
    name: str | None,
    test_data: Data | None,
    ablations: bool,
    cross_validate: int | None,
) -> Plan:
    if isinstance(sweep, Mapping):  # It may hold recordings too.
        data = sweep.get("data") if data is None else data
        test_data = sweep.get("test_data") if test_data is None else test_data
        sweep = {key: value for key, value in sweep.items() if key not in ("data", "test_data")}
    pins = {key: value.item() if hasattr(value, "item") else value for key, value in (settings or {}).items()}
    return load_plan(
        sweep,
        places.name_data(data),
        pins,
        trials,
        name,
        places.name_data(test_data),
        ablations,
        cross_validate,
    )


def _name_after_content(plan: Plan) -> str:
    """Running a notebook's cell again then continues its sweep, and editing the cell begins another."""
    limits = {"trials", "max_minutes", "trial_max_minutes", "trial_max_gib"}
    content = plan.model_dump(mode="json", exclude={"description": True, "ablations": True, "search": limits})
    digest = hashlib.sha256(json.dumps([content, record_parts(plan)], sort_keys=True).encode())
    return f"{plan.name}-{digest.hexdigest()[:6]}"
