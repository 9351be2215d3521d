"""A sweep from start to end: prepare, pick up what has been done, run the rest on Ray, record it."""

import logging
import math
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from orchestrator.common.console import note, progress_bar, warn
from orchestrator.common.defaults import DEFAULT_HOME, DEFAULT_PATIENCE
from orchestrator.common.process import handle_signals
from orchestrator.common.versions import all_versions
from orchestrator.data.locate import open_store
from orchestrator.data.prepare import Datasets, announce_data, prepare_plan
from orchestrator.execution.ray_session import check_address, count_teams, open_ray
from orchestrator.execution.resume import pick_up, refuse_changes
from orchestrator.report.artifacts import attach_plots
from orchestrator.spec.plan import Plan, Range, describe_values
from orchestrator.spec.validation import build_settings
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.journal import Journal
from orchestrator.tracking.reader import Results, load_results
from orchestrator.tracking.records import SweepRecord, TrialRecord, rank
from orchestrator.tracking.sync import Recorder
from workers.errors import UserError
from workers.tasks import load_task


@dataclass(frozen=True)
class Setup:
    """Where and how a sweep runs. None of it changes the numbers."""

    home: Path = DEFAULT_HOME
    tracking_uri: str | None = None
    store: str | None = None
    address: str | None = None  # of a Ray cluster that this machine is part of; None starts a private Ray
    data_here: str | None = None  # where to read the plan's data, if it has travelled from the recorded place
    resume: bool = False  # the sweep must exist
    patience: float = DEFAULT_PATIENCE  # seconds to wait for MLflow at the end
    verbose: bool = False


def preview_sweep(plan: Plan, setup: Setup) -> tuple[SweepRecord, int]:
    """Prepare the data and check the plan, without Ray or MLflow. Also return how many trials have ended."""
    sweep, _ = _prepare(plan, setup)
    journal = Journal(setup.home.expanduser(), plan.name)
    if earlier := journal.read_sweep():
        refuse_changes(earlier, sweep)
        journal.load()
    return sweep, len(journal.trials)


def run_sweep(plan: Plan, setup: Setup) -> Results:
    """Run whichever of the plan's trials have not ended yet, and return all as MLflow has them."""
    tracking = Tracking(setup.home, setup.tracking_uri, setup.verbose)
    journal = Journal(tracking.home, plan.name)
    if setup.address:
        check_address(setup.address)
    if not tracking.is_default:
        with tracking.reaching() as client:
            client.search_experiments(max_results=1)
        note(f"Results go to {tracking.shown_uri}")
    with _quiet(setup.verbose), handle_signals():
        sweep, datasets = _prepare(plan, setup)
        with journal.hold():
            sweep = pick_up(sweep, journal, tracking, setup.resume)
            with _explain_stop(sweep, journal):
                _complete(sweep, journal, datasets, tracking, setup)
            results = load_results(tracking, plan.name)
            attach_plots(results)
    if len(journal.trials) < sweep.planned:
        note(f"The time budget is spent. {_how_to_resume(sweep, journal)}")
    return results


def _prepare(plan: Plan, setup: Setup) -> tuple[SweepRecord, Datasets]:
    task = load_task(plan.task)
    datasets = Datasets(task, setup.data_here or plan.data, open_store(setup.store, setup.home.expanduser()))
    skipped = prepare_plan(plan, datasets)
    announce_data(list(datasets.infos.values()))
    for index, reason in skipped.items():
        warn(f"Skipping the cell {describe_values(plan.cells[index])}: {reason}")
    if not plan.space and "trials" in plan.search.model_fields_set and plan.search.trials > 1:
        warn(
            "This sweep has no space to search, so 'trials' has no effect: each cell runs once for each seed."
        )
    first = build_settings(task, plan.defaults | plan.cells[0] | plan.repeats[0])
    sweep = SweepRecord(
        id=uuid.uuid4().hex,
        started=time.time(),
        plan=plan,
        objective=task.objective,
        settings=first.model_dump(mode="json"),
        datasets=datasets.infos,
        skipped_cells=skipped,
        versions=all_versions(),
    )
    return sweep, datasets


def _complete(
    sweep: SweepRecord, journal: Journal, datasets: Datasets, tracking: Tracking, setup: Setup
) -> None:
    recorder: Recorder | None = None

    def begin() -> Recorder:
        nonlocal recorder
        journal.write_sweep(sweep)
        recorder = Recorder(tracking, sweep, journal)
        return recorder

    try:
        if len(journal.trials) < sweep.planned:
            _run_on_ray(sweep, journal, datasets, setup, begin)
    except BaseException:
        if recorder:
            with suppress(UserError):  # the first error is the one to tell; resuming sends what is left
                recorder.close("incomplete", patience=0)
        raise
    whole = len(journal.trials) >= sweep.planned
    status = "incomplete" if not whole else "complete" if rank(journal.trials.values()) else "failed"
    (recorder or begin()).close(status, setup.patience)


def _run_on_ray(
    sweep: SweepRecord, journal: Journal, datasets: Datasets, setup: Setup, begin: Callable[[], Recorder]
) -> None:
    """`begin` is called once the cluster is known to suffice, so that a refused sweep leaves no trace."""
    plan = sweep.plan
    note(f"Joining Ray at {setup.address}" if setup.address else "Starting Ray on this machine")
    with open_ray(setup.address, sweep.id, setup.verbose) as scratch, progress_bar("Trials") as update:
        from orchestrator.execution.dispatch import Dispatcher
        from orchestrator.execution.team_pool import TeamPool

        independent = len(sweep.cells) * len(plan.repeats) * plan.search.lag
        useful = min(independent, sweep.planned - len(journal.trials))
        teams = count_teams(plan.search, _most_shards(sweep), useful)
        with closing(TeamPool(sweep, datasets.store, teams, remote=bool(setup.address))) as pool:
            from orchestrator.execution.tune_adapter import (
                run_trials,  # slow to load; the actors start meanwhile
            )

            recorder, progress = begin(), _ProgressReporter(sweep, journal, update)

            def on_record(trial: TrialRecord) -> None:
                recorder.notify()
                progress.add(trial)

            dispatcher = Dispatcher(sweep, journal, datasets, on_record)
            with handle_signals(dispatcher.interrupt):
                run_trials(dispatcher, pool, scratch, setup.verbose)
    if dispatcher.halted:
        raise dispatcher.halted


class _ProgressReporter:
    """Shows how many trials have ended, and the best objective of a configuration that has all its seeds."""

    def __init__(self, sweep: SweepRecord, journal: Journal, update: Callable[..., None]) -> None:
        self._planned, self._seeds = sweep.planned, len(sweep.plan.repeats)
        self._trials, self._update = journal.trials, update
        self._best = -math.inf
        self._show(self._trials.values())

    def add(self, trial: TrialRecord) -> None:
        if trial.status == "failed":
            warn(f"Trial {trial.number} failed: " + trial.cause.partition("\n")[0])
        first = trial.number - (trial.number - 1) % self._seeds
        self._show(self._trials[n] for n in range(first, first + self._seeds) if n in self._trials)

    def _show(self, trials: Iterable[TrialRecord]) -> None:
        whole = [group.objective for group in rank(trials) if len(group.trials) == self._seeds]
        self._best = max([self._best, *whole])
        detail = f"best objective {self._best:.3f}" if self._best > -math.inf else ""
        self._update(len(self._trials), self._planned, detail)


def _most_shards(sweep: SweepRecord) -> int:
    searched = sweep.plan.space.get("shards", [])
    in_cells = [(sweep.settings | sweep.plan.cells[index])["shards"] for index in sweep.cells]
    return int(max([*in_cells, *([searched.high] if isinstance(searched, Range) else searched)]))


def _how_to_resume(sweep: SweepRecord, journal: Journal) -> str:
    kept = f"{len(journal.trials)} of {sweep.planned} trials are kept."
    return f"{kept} To go on, repeat the command with --resume."


@contextmanager
def _explain_stop(sweep: SweepRecord, journal: Journal) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        note(f"Stopped. {_how_to_resume(sweep, journal)}" if journal.read_sweep() else "Stopped.")
        raise
    except (UserError, OSError) as error:
        cause = str(error) if isinstance(error, UserError) else f"The sweep cannot go on: {error}."
        raise UserError(
            f"{cause} {_how_to_resume(sweep, journal)}" if journal.read_sweep() else cause
        ) from error


@contextmanager
def _quiet(verbose: bool) -> Iterator[None]:
    import optuna

    optuna.logging.set_verbosity(logging.INFO if verbose else logging.CRITICAL)
    with warnings.catch_warnings():
        if not verbose:
            warnings.simplefilter("ignore")
        yield
