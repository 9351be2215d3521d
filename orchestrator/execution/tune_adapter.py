"""Running trials with Ray Tune. Import this only inside `ray_session.open_ray`.

Tune schedules each trial and reserves a CPU for it. The trial's work is done by a warm team of actors.
"""

import gc
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import ray
from ray import tune
from ray.tune.search import Searcher

from orchestrator.common.process import set_variables
from orchestrator.execution.dispatch import Dispatcher
from orchestrator.execution.team_pool import TeamPool
from workers.actors import Attempt, run_attempt
from workers.errors import UserError

_WAIT_FOR_CPU_SECONDS = 180
_ROUND = 100  # trials for each team. Tune keeps every trial and scans them at each step, so it starts afresh

_VARIABLES = {
    "RAY_AIR_NEW_OUTPUT": "0",  # the new output prints tables even when told to be silent
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_DISABLE_STRICT_METRIC_CHECKING": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": str(10**9),  # the journal does that, at a cost that does not grow
    "TUNE_WARN_EXCESSIVE_EXPERIMENT_CHECKPOINT_SYNC_THRESHOLD_S": "0",
}


class _Halt(BaseException):
    """Leaves Tune's loop at once; Tune would wrap an Exception, and wait for the running trials."""


def _trainable() -> type:
    # Defined in here, it travels by value, and its process need not import the orchestrator.
    class SweepTrial(tune.Trainable):
        def step(self) -> dict[str, Any]:
            return {"attempt": run_attempt(self.config["team"], self.config["assignment"]), "done": True}

        def reset_config(self, new_config: dict[str, Any]) -> bool:
            return True

    return SweepTrial


class _Searcher(Searcher):
    def __init__(self, dispatcher: Dispatcher, pool: TeamPool) -> None:
        super().__init__()
        self._dispatcher, self._pool = dispatcher, pool
        self._left = _ROUND * len(pool)

    def suggest(self, trial_id: str) -> dict[str, Any] | str | None:
        if len(self._pool.busy) == len(self._pool):
            return None
        pending = self._dispatcher.take() if self._left else None
        if pending is None:
            return None if self._pool.busy else Searcher.FINISHED
        self._left -= 1
        return {"team": self._pool.assign(trial_id, pending).name, "assignment": pending.assignment}

    def on_trial_complete(
        self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False
    ) -> None:
        """The listener hears of it, with the whole result."""

    def save(self, checkpoint_path: str) -> None:
        """The journal is the search's state."""

    def __getstate__(self) -> dict[str, Any]:
        return {}  # Tune pickles its configuration to disk


class _Listener(tune.Callback):
    def __init__(self, dispatcher: Dispatcher, pool: TeamPool) -> None:
        self._dispatcher, self._pool = dispatcher, pool
        self._last_running = time.monotonic()

    def on_trial_result(
        self, iteration: int, trials: list[Any], trial: Any, result: Any, **info: Any
    ) -> None:
        self._end(trial.trial_id, result.pop("attempt"))  # taken out, or Tune would keep every outcome

    def on_trial_error(self, iteration: int, trials: list[Any], trial: Any, **info: Any) -> None:
        if trial.trial_id in self._pool.busy:
            self._end(trial.trial_id, Attempt("died", cause=str(trial.get_error() or "Tune lost the trial.")))

    def on_step_end(self, iteration: int, trials: list[Any], **info: Any) -> None:
        if any(trial.status == "RUNNING" for trial in reversed(trials)):
            self._last_running = time.monotonic()
        elif time.monotonic() - self._last_running > _WAIT_FOR_CPU_SECONDS:
            free, cpus = ray.available_resources().get("CPU", 0), ray.cluster_resources().get("CPU", 0)
            problem = f"No trial could start for {_WAIT_FOR_CPU_SECONDS} s: each needs 1 CPU, and Ray has"
            self._dispatcher.halt(UserError(f"{problem} {free:g} free of {cpus:g}."))
        if self._dispatcher.halted:
            raise _Halt

    def _end(self, trial_id: str, attempt: Attempt) -> None:
        self._last_running = time.monotonic()
        self._dispatcher.settle(self._pool.release(trial_id, attempt), attempt)

    def __getstate__(self) -> dict[str, Any]:
        return {}  # Tune pickles its configuration to disk


def run_trials(dispatcher: Dispatcher, pool: TeamPool, scratch: Path, verbose: bool) -> None:
    """Run the dispatcher's trials until it has no more, or is halted."""
    variables = _VARIABLES | {"TUNE_MAX_PENDING_TRIALS_PG": str(len(pool))}
    with set_variables(variables), suppress(_Halt):
        while dispatcher.has_work():
            _run_round(dispatcher, pool, scratch, verbose)
            gc.collect()  # Tune's trials are held in cycles


def _run_round(dispatcher: Dispatcher, pool: TeamPool, scratch: Path, verbose: bool) -> None:
    tune.Tuner(
        tune.with_resources(_trainable(), {"cpu": 1}),
        tune_config=tune.TuneConfig(
            search_alg=_Searcher(dispatcher, pool),
            num_samples=-1,
            reuse_actors=True,
            trial_dirname_creator=lambda trial: str(trial.trial_id),
        ),
        run_config=tune.RunConfig(
            name=f"tune-{time.monotonic_ns()}",
            storage_path=str(scratch),
            callbacks=[_Listener(dispatcher, pool)],
            checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
            verbose=int(verbose),
        ),
    ).fit()
