"""Running the teams with Ray Tune. Import this only once Ray is connected.

To Tune, each team is one trial. Tune makes its placement group, which is also the request to an autoscaler,
starts its leader there, steps it, and reports its death. Each step is one of the sweep's trials, or a short
wait for the next. Tune's `reuse_actors` would not keep the teams warm: it drops an actor when no trial is
queued, and a queued trial is one that the search has had to choose before its time.
"""

import gc
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

import ray
from ray import tune
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import Searcher

from orchestrator.common.process import set_variables
from orchestrator.execution.dispatch import Dispatcher
from orchestrator.execution.ray_session import RaySession
from orchestrator.execution.team_pool import TeamPool
from workers.actors import Assignment, Leader
from workers.store.interface import Store

FindStore = Callable[[list[str]], Store]  # Gives a store from which a team can read these keys.

_IDLE_SECONDS = 0.1

_VARIABLES = {
    "RAY_AIR_NEW_OUTPUT": "0",  # The new output prints tables even when told to be silent.
    "RAY_CHDIR_TO_TRIAL_DIR": "0",
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_DISABLE_STRICT_METRIC_CHECKING": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": str(10**9),  # The journal is the checkpoint.
    "TUNE_MAX_PENDING_TRIALS_PG": str(10**6),  # The pool decides how many teams to ask for.
    "TUNE_WARN_EXCESSIVE_EXPERIMENT_CHECKPOINT_SYNC_THRESHOLD_S": "0",
    "TUNE_WARN_INSUFFICENT_RESOURCE_THRESHOLD_S": str(10**9),  # The pool says when it waits.
    "TUNE_WARN_INSUFFICENT_RESOURCE_THRESHOLD_S_AUTOSCALER": str(10**9),
}


class _Leave(BaseException):
    """Leaves Tune's loop at once. Tune would wrap an Exception, and wait for the running trials."""


def _define_trainable(task: str, parts: Any, shards: int) -> type:
    # A class that is defined in a function travels by value, so its process need not import the orchestrator.
    class TeamLeader(tune.Trainable):
        @classmethod
        def default_resource_request(cls, config: dict[str, Any]) -> Any:
            # The empty first bundle is the leader's. Packing keeps a team on as few nodes as possible.
            return tune.PlacementGroupFactory([{}, *config["bundles"]], "PACK", name=config["team"])

        def setup(self, config: dict[str, Any]) -> None:
            self._leader = Leader(task, parts, shards)
            self._next: tuple[Assignment, Store] | None = None

        def assign(self, assignment: Assignment, store: Store) -> None:
            """The store's address may hold a password, so it is kept out of the config that Tune saves."""
            self._next = assignment, store

        def step(self) -> dict[str, Any]:
            work, self._next = self._next, None
            if work is None:
                time.sleep(_IDLE_SECONDS)
            return {"report": self._leader.report(work and self._leader.evaluate(*work))}

    return TeamLeader


class _Bridge:
    """What the three hooks into Tune share. Tune pickles them to disk, where they are to leave nothing."""

    def __init__(self, pool: TeamPool, dispatcher: Dispatcher) -> None:
        super().__init__()
        self._pool, self._dispatcher = pool, dispatcher

    def __getstate__(self) -> dict[str, Any]:
        return {}

    def _tend(self) -> None:
        if not self._dispatcher.is_done():
            self._pool.tend()
        if self._dispatcher.is_done():
            raise _Leave


class _TeamRequests(_Bridge, Searcher):
    def suggest(self, trial_id: str) -> dict[str, Any] | None:
        self._tend()  # While there is no team, Tune calls nothing else.
        team = self._pool.request_team()
        if team is None:
            return None
        return {"team": team.name, "bundles": team.size.bundles}

    def on_trial_complete(
        self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False
    ) -> None:
        """The other hooks hear of it."""

    def save(self, checkpoint_path: str) -> None:
        """The journal is the search's state."""


class _TeamDismissals(_Bridge, FIFOScheduler):
    def choose_trial_to_run(self, tune_controller: Any) -> Any:
        """Tune calls this on every turn of its loop, before it starts any actor."""
        self._tend()
        for trial in list(tune_controller.get_live_trials()):
            if trial.config["team"] not in self._pool.teams:
                tune_controller.stop_trial(trial)
        return super().choose_trial_to_run(tune_controller)


class _TeamReports(_Bridge, tune.Callback):
    def __init__(self, pool: TeamPool, dispatcher: Dispatcher, find_store: FindStore) -> None:
        super().__init__(pool, dispatcher)
        self._find_store = find_store

    def on_trial_result(
        self, iteration: int, trials: list[Any], trial: Any, result: Any, **info: Any
    ) -> None:
        def send(assignment: Assignment) -> None:
            store = self._find_store([key for key in (assignment.data_key, assignment.test_key) if key])
            # An actor takes one caller's calls in order, so this arrives before Tune's next step.
            trial.temporary_state.ray_actor.assign.remote(assignment, store)

        report = result.pop("report")  # Tune would keep it, and write it to disk.
        if trial.config["team"] in self._pool.teams:
            self._pool.receive(trial.config["team"], report, send)

    def on_trial_error(self, iteration: int, trials: list[Any], trial: Any, **info: Any) -> None:
        if trial.config["team"] in self._pool.teams:
            self._pool.lose(trial.config["team"], str(trial.get_error() or "Tune lost the team."))


@contextmanager
def _silence_tune(verbose: bool) -> Iterator[None]:
    """On the caller's own Ray, the log level is theirs, and Tune would report each death and slow step."""
    logger = logging.getLogger("ray.tune")
    before = logger.level
    logger.setLevel(before if verbose else logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(before)


def run_teams(
    task: str,
    parts: bytes,
    find_store: FindStore,
    pool: TeamPool,
    dispatcher: Dispatcher,
    session: RaySession,
) -> None:
    """Evaluate the dispatcher's trials until it has no more or is halted, and then release every team."""
    with set_variables(_VARIABLES), _silence_tune(session.verbose), closing(pool), suppress(_Leave):
        tune.Tuner(
            _define_trainable(task, ray.put(parts), pool.shards),
            tune_config=tune.TuneConfig(
                search_alg=_TeamRequests(pool, dispatcher),
                scheduler=_TeamDismissals(pool, dispatcher),
                num_samples=-1,
                trial_dirname_creator=lambda trial: str(trial.trial_id),
            ),
            run_config=tune.RunConfig(
                name=pool.name,
                storage_path=str(session.scratch),
                callbacks=[_TeamReports(pool, dispatcher, find_store)],
                checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
                verbose=int(session.verbose),
            ),
        ).fit()
    gc.collect()  # Tune's objects are held in cycles, and must let go of Ray while it is still connected.
