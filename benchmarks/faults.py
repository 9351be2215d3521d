"""Kill the parts of a running sweep at seeded moments, and check that no trial is lost, repeated or changed.

It starts a Ray head with two nodes, mongod and an MLflow server, all on loopback, and kills nothing else.
A TPE search of the tests' scripted task, with early stopping and a fixed concurrency, runs once undisturbed.
Then it runs again, while actors, nodes, the driver, mongod and MLflow get SIGKILL in a shuffled order. All
but the actors are started again, as a supervisor would. The exit status is 1 if anything differs.

    python benchmarks/faults.py [--kills 30] [--seed 0] [--json]
"""

import argparse
import json
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from orchestrator.tracking import client as tags
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.journal import Journal
from orchestrator.tracking.reader import load_results
from orchestrator.tracking.records import TrialRecord
from tests.orchestrator.servers import serve_mlflow, serve_ray, sweep_on
from tests.orchestrator.support import Gate, Process, free_port, write_sweep
from tests.workers.store.mongod import Mongod

VICTIMS = ("actor", "node", "driver", "mongod", "mlflow")
CONCURRENCY = 2
# This many trials end between two kills. So none meets three kills, after which it would count as failed.
TRIALS_BETWEEN_KILLS = CONCURRENCY
TRIALS_FOR_A_KILL = 5
NAP = 0.5


class Rig:
    """The servers, and a way to kill each part."""

    def __init__(self, folder: Path, stack: ExitStack, seed: int) -> None:
        self.folder, self.random, self._stack = folder, random.Random(seed), stack
        (folder / "mongodb").mkdir()
        self._mongod = stack.enter_context(Mongod(folder / "mongodb"))
        self._store = self._mongod.new_uri()
        self._mlflow = stack.enter_context(ExitStack())
        self._mlflow_port = self._mlflow.enter_context(serve_mlflow(folder, free_port()))
        self._cluster = stack.enter_context(serve_ray(folder, 0, 2, 2))
        self.tracking = Tracking(folder / ".ecgswarm", f"http://127.0.0.1:{self._mlflow_port}")

    def start_driver(self, name: str, *options: str) -> None:
        self._name = name
        command = [f"{name}.yaml", "--tracking-uri", self.tracking.uri, *options]
        driver = sweep_on(self._cluster.address, self.folder, *command, ECGSWARM_STORE=self._store)
        self.driver: Process = self._stack.enter_context(driver)

    def kill_actor(self) -> None:
        self.driver.until(lambda: self._kill_one(self._list_actors()), "an actor could be killed")

    def kill_node(self) -> None:
        self._cluster.kill_node(self.random.choice(self._cluster.nodes[1:]))
        self._cluster.add_node(2)

    def kill_driver(self) -> None:
        self.driver.kill()
        self.start_driver(self._name, "--resume")

    def kill_mongod(self) -> None:
        self._mongod.kill()
        time.sleep(self.random.uniform(1, 4))
        self._mongod.start()

    def kill_mlflow(self) -> None:
        self._mlflow.close()
        self._mlflow.enter_context(serve_mlflow(self.folder, self._mlflow_port))

    def _list_actors(self) -> list[psutil.Process]:
        actors = []
        for process in (process for node in self._cluster.nodes for process in node.family()):
            with suppress(psutil.NoSuchProcess):
                if " ".join(process.cmdline()).startswith(("ray::ShardActor", "ray::TeamLeader")):
                    actors.append(process)
        return sorted(actors, key=lambda process: process.pid)

    def _kill_one(self, processes: list[psutil.Process]) -> bool:
        with suppress(psutil.NoSuchProcess, IndexError):
            self.random.choice(processes).kill()
            return True
        return False


def read_journal(rig: Rig, name: str) -> dict[int, TrialRecord]:
    journal = Journal(rig.tracking.home, name)
    journal.load()
    return journal.trials


def write_search(rig: Rig, name: str, trials: int, seed: int, nap: float) -> Gate:
    gate = Gate(rig.folder / name)
    write_sweep(
        rig.folder / f"{name}.yaml",
        defaults={"passes": 2, "nap": nap, "gate": str(gate.folder)},
        space={"x": {"low": 0, "high": 1}, "y": {"low": 0.01, "high": 1, "log": True}},
        search={"trials": trials, "concurrency": CONCURRENCY, "seed": seed},
    )
    return gate


def disturb(rig: Rig, name: str, victims: list[str], trials: int) -> tuple[list[str], dict[int, float]]:
    """Kill victims while the sweep lasts. Return those killed, and when each trial was first seen to end."""
    killed, first_ends = [], {}

    def count_ended() -> int:
        for number, trial in read_journal(rig, name).items():
            first_ends.setdefault(number, trial.ended)
        return len(first_ends)

    rig.start_driver(name)
    for victim in victims:
        goal = count_ended() + TRIALS_BETWEEN_KILLS
        if goal > trials - 2 * TRIALS_FOR_A_KILL:
            break
        rig.driver.until(lambda goal=goal: count_ended() >= goal, f"{goal} trials had ended")
        time.sleep(rig.random.uniform(0, 2 * NAP))
        print(f"{name}: killing the {victim} after {count_ended()} trials", file=sys.stderr)
        getattr(rig, f"kill_{victim}")()
        killed.append(victim)
    rig.driver.json()
    return killed, first_ends


def describe_trials(rig: Rig, name: str) -> dict[int, tuple]:
    """All that MLflow holds of each trial, but for its times."""
    results = load_results(rig.tracking, name)
    return {
        trial.number: (
            trial.params,
            trial.status,
            trial.cause,
            results.curve(trial),
            {key: value for key, value in trial.metrics.items() if key != "seconds"},
        )
        for trial in results.trials
    }


def find_repeats(rig: Rig, name: str, gate: Gate, first_ends: dict[int, float]) -> set[int]:
    """The trials that have several MLflow runs, or that were computed or recorded again after their end."""
    runs = rig.tracking.search([load_results(rig.tracking, name).experiment_id], {tags.KIND: "trial"})
    counts = Counter(json.loads(run.data.tags[tags.RECORD])["number"] for run in runs)
    last_naps = {(nap["x"], nap["y"]): nap["began"] for nap in gate.naps()}
    return {
        number
        for number, trial in read_journal(rig, name).items()
        if counts[number] > 1
        or trial.ended != first_ends.get(number, trial.ended)
        or last_naps.get((trial.params["x"], trial.params["y"]), 0) > trial.ended
    }


def measure(rig: Rig, kills: int, seed: int) -> dict:
    victims = [VICTIMS[index % len(VICTIMS)] for index in range(kills)]
    rig.random.shuffle(victims)
    result = {"kills": Counter(), "sweeps": 0, "trials": 0, "trials_started_again": 0}
    faults: dict[str, list[str]] = {"lost": [], "repeated": [], "changed": []}
    while victims:  # If a sweep ends before the victims do, another takes the rest.
        result["sweeps"] += 1
        calm, name = f"calm-{result['sweeps']}", f"disturbed-{result['sweeps']}"
        trials, search_seed = TRIALS_FOR_A_KILL * (len(victims) + 3), seed + result["sweeps"]
        write_search(rig, calm, trials, search_seed, nap=0)
        rig.start_driver(calm)
        rig.driver.json()
        gate = write_search(rig, name, trials, search_seed, NAP)
        killed, first_ends = disturb(rig, name, victims, trials)
        victims = victims[len(killed) :]

        expected, found = describe_trials(rig, calm), describe_trials(rig, name)
        numbers = {
            "lost": set(range(1, trials + 1)) - set(found),
            "repeated": find_repeats(rig, name, gate, first_ends),
            "changed": {number for number in found if found[number] != expected[number]},
        }
        for fault, affected in numbers.items():
            faults[fault] += [f"{name}:{number}" for number in sorted(affected)]
        result["kills"].update(killed)
        result["trials"] += trials
        result["trials_started_again"] += sum(
            trial.attempts > 1 for trial in read_journal(rig, name).values()
        )
    return result | faults


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--kills", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    if arguments.kills < 1:
        parser.error("--kills must be at least 1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the servers are ended too.
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        result = measure(Rig(Path(folder), stack, arguments.seed), arguments.kills, arguments.seed)
    if arguments.json:
        print(json.dumps(result, indent=2))
    else:
        for key, value in result.items():
            print(f"{key:22}{json.dumps(value)}")
    sys.exit(1 if result["lost"] or result["repeated"] or result["changed"] else 0)


if __name__ == "__main__":
    main()
