"""A sweep from start to end: prepare, pick up what has been done, run the rest on Ray, record it."""

import logging
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from orchestrator.common.console import note, warn
from orchestrator.common.defaults import DEFAULT_HOME, DEFAULT_PATIENCE
from orchestrator.common.process import handle_signals
from orchestrator.common.versions import all_versions
from orchestrator.data.leases import use_home
from orchestrator.data.locate import open_store
from orchestrator.data.pools import LocalPool, RayPool
from orchestrator.data.prepare import Datasets, announce_data, prepare_plan
from orchestrator.execution.final_evaluation import FinalEvaluation
from orchestrator.execution.progress import TrialProgress
from orchestrator.execution.ray_session import RaySession
from orchestrator.execution.resume import continue_plan, find_earlier, pick_up, refuse_changes
from orchestrator.report.artifacts import attach_plots
from orchestrator.report.dead_trials import foresee_dead_trials
from orchestrator.spec.plan import Plan, describe_values
from orchestrator.spec.plugins import record_parts
from orchestrator.spec.provenance import find_libraries
from orchestrator.spec.validation import build_settings
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.code_record import keep_code
from orchestrator.tracking.journal import Journal
from orchestrator.tracking.reader import RecordedSweep, load_results
from orchestrator.tracking.records import SweepRecord, TrialRecord, rank
from orchestrator.tracking.sync import Recorder
from workers.errors import UserError
from workers.htm.warm_up import compile_ahead
from workers.parallel import Pool
from workers.plugins.transport import pack_parts
from workers.tasks import load_task
from workers.tasks.evaluation import find_objective, require_core


@dataclass(frozen=True)
class Setup:
    """Where and how a sweep runs. None of it changes the numbers."""

    home: Path = DEFAULT_HOME
    tracking_uri: str | None = None
    store: str | None = None
    address: str | None = None  # Of a Ray cluster that this machine is part of. None starts a private Ray.
    data_here: str | None = None  # Where to read the plan's data, if it has travelled here.
    resume: bool = False  # Whether the sweep must exist, and goes on by its record.
    patience: float = DEFAULT_PATIENCE  # Seconds to wait for MLflow at the end.
    verbose: bool = False
    cpus: int | None = None  # The size of a private Ray. None takes this process's allocation.
    test_data_here: str | None = None  # As `data_here`, for the test data.
    submitter_uri: str | None = None  # MLflow's address as seen from the machine that submitted the sweep.


def preview_sweep(plan: Plan, setup: Setup) -> tuple[SweepRecord, int]:
    """Prepare the data and check the plan, without Ray or MLflow. Also return how many trials have ended."""
    journal = Journal(setup.home.expanduser(), plan.name)
    if earlier := journal.read_sweep():
        plan = continue_plan(plan, earlier, setup.resume)
    sweep, datasets = _prepare(plan, setup, session=None)
    if earlier:
        refuse_changes(earlier, sweep)
        journal.load(lambda damage: warn(str(damage)))
    FinalEvaluation(sweep, journal, datasets, setup.test_data_here).check_test_data()
    return sweep, len(journal.trials)


def run_sweep(plan: Plan, setup: Setup) -> RecordedSweep:
    """Run whichever of the plan's trials have not ended yet, and return all as MLflow has them."""
    tracking = Tracking(setup.home, setup.tracking_uri, setup.verbose, submitter_uri=setup.submitter_uri)
    journal = Journal(tracking.home, plan.name)
    session = RaySession(setup.address, setup.cpus, journal.folder, setup.verbose)
    if not tracking.is_default:
        with tracking.reaching() as client:
            client.search_experiments(max_results=1)
        note(f"Results go to {tracking.shown_uri}")
    with _quiet(setup.verbose), handle_signals(), use_home(tracking.home), ExitStack() as lock:
        with session, _compile_meanwhile(plan, session):
            if earlier := find_earlier(plan.name, journal, tracking, setup.resume):
                plan = continue_plan(plan, earlier.sweep, setup.resume)
            sweep, datasets = _prepare(plan, setup, session)
            lock.enter_context(closing(datasets.leases))
            finale = FinalEvaluation(sweep, journal, datasets, setup.test_data_here)
            finale.check_test_data()
            lock.enter_context(journal.hold())
            session.remove_leftovers()
            # Another process may have taken the name while the data was prepared.
            if earlier := earlier or find_earlier(plan.name, journal, tracking, setup.resume):
                sweep = pick_up(sweep, earlier, journal, tracking)
            with _explain_stop(sweep, journal):
                _complete(sweep, journal, datasets, finale, tracking, session, setup)
        results = load_results(tracking, plan.name)
        attach_plots(results)
    if len(journal.trials) < sweep.planned:
        note(f"The time budget is spent. {_how_to_resume(sweep, journal)}")
    return results


def _compile_meanwhile(plan: Plan, session: RaySession) -> AbstractContextManager[None]:
    """A cluster's nodes have caches of their own, and a user's task may call none of the kernels."""
    is_built_in = type(load_task(plan.task)).__module__.startswith("workers.tasks.")
    return compile_ahead() if is_built_in and session.is_private and session.cpus > 1 else nullcontext()


def _prepare(plan: Plan, setup: Setup, session: RaySession | None) -> tuple[SweepRecord, Datasets]:
    task = load_task(plan.task)
    require_core(task, bool(plan.cross_validate))
    store = open_store(setup.store, setup.home.expanduser())
    pools: list[Pool] = [RayPool(session.connect)] if session else []
    datasets = Datasets(task, setup.data_here or plan.data, store, [*pools, LocalPool(setup.cpus)])
    skipped = prepare_plan(plan, datasets)
    announce_data(list(datasets.infos.values()))
    for index, reason in skipped.items():
        warn(f"Skipping the cell {describe_values(plan.cells[index])}: {reason}")
    if (
        not plan.space
        and "trials" in plan.search.model_fields_set
        and plan.search.trials > 1
        and not setup.resume
    ):
        warn(
            "This sweep has no space to search, so 'trials' has no effect: each cell runs once for each seed."
        )
    first = build_settings(task, plan.defaults | plan.cells[0] | plan.repeats[0])
    objective = find_objective(task, plan.search.objective)
    sweep = SweepRecord(
        id=uuid.uuid4().hex,
        started=time.time(),
        plan=plan,
        objective=objective.description if objective else task.objective,
        settings=first.to_record(),
        datasets=datasets.infos,
        skipped_cells=skipped,
        versions=all_versions(find_libraries(plan, record_parts(plan))),
        plugins=record_parts(plan),
        given_folds=datasets.read_folds(first) if plan.cross_validate else None,
    )
    _check_folds(sweep, datasets)
    for warning in foresee_dead_trials(sweep):
        warn(warning)
    return sweep, datasets


def _check_folds(sweep: SweepRecord, datasets: Datasets) -> None:
    """Refuse now what would fail in every trial of a cell, such as more folds than subjects."""
    task: Any = datasets.task
    for cell in sweep.cells if sweep.plan.cross_validate else ():
        settings = build_settings(task, sweep.plan.defaults | sweep.plan.cells[cell] | sweep.plan.repeats[0])
        task.open_study(settings, datasets.prepare(settings), sweep.describe_fold(1))


def _complete(
    sweep: SweepRecord,
    journal: Journal,
    datasets: Datasets,
    finale: FinalEvaluation,
    tracking: Tracking,
    session: RaySession,
    setup: Setup,
) -> None:
    """Evaluate what is left, while the results are sent to MLflow."""
    has_work = len(journal.trials) < sweep.planned or bool(finale.list_due())
    parts = pack_parts(sweep.plugins) if has_work else b""
    # Ray is checked before anything is recorded, so that a refused sweep leaves its name free.
    with _reach_ray(sweep, session) if has_work else nullcontext():
        journal.write_sweep(sweep)
        keep_code(sweep, journal)
        recorder = Recorder(tracking, sweep, journal)
    try:
        if has_work:
            _evaluate_on_ray(sweep, journal, datasets, finale, session, parts, recorder.notify)
        finale.pool_folds()
    except BaseException:
        with suppress(UserError):  # The first error is the one to tell. Resuming sends what is left.
            recorder.close("incomplete", patience=0)
        raise
    finally:
        session.disconnect()  # The cluster is not held while MLflow catches up.
    whole = len(journal.trials) >= sweep.planned
    status = "incomplete" if not whole else "complete" if rank(journal.trials.values()) else "failed"
    recorder.close(status, setup.patience)


def _reach_ray(sweep: SweepRecord, session: RaySession) -> AbstractContextManager[None]:
    session.connect()
    from orchestrator.execution.capacity import count_most_shards
    from orchestrator.execution.waiting import await_cluster

    return await_cluster(sweep.plan.search, count_most_shards(sweep), session.is_private)


def _evaluate_on_ray(
    sweep: SweepRecord,
    journal: Journal,
    datasets: Datasets,
    finale: FinalEvaluation,
    session: RaySession,
    parts: bytes,
    notify: Callable[[], None],
) -> None:
    # These import Ray, which must wait until the session has set its variables.
    from orchestrator.execution.dispatch import Dispatcher
    from orchestrator.execution.team_pool import TeamPool
    from orchestrator.execution.tune_adapter import run_teams
    from workers.broadcast import Broadcaster

    with (
        closing(TrialProgress(sweep, journal)) as progress,
        closing(Broadcaster(datasets.store, is_one_machine=session.is_private)) as broadcaster,
    ):

        def on_record(trial: TrialRecord) -> None:
            notify()
            progress.add(trial)

        dispatcher = Dispatcher(sweep, journal, datasets, finale, on_record, on_finale=progress.close)
        pool = TeamPool(sweep, dispatcher)
        with handle_signals(dispatcher.interrupt):
            run_teams(sweep.plan.task, parts, broadcaster.share, pool, dispatcher, session)
    if dispatcher.halted:
        raise dispatcher.halted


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
