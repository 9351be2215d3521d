"""What orchestration costs a trial, and whether that cost and the memory stay flat over a long sweep.

Runs the real command line (private Ray, Tune, TPE, journal, MLflow on SQLite) on the tests' scripted task,
whose trials compute next to nothing on four shard actors. So the time from one trial's end to the next is all
overhead.

    python benchmarks/orchestration.py [--trials 500] [--json]
"""

import argparse
import json
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from statistics import median

import psutil

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from orchestrator.tracking.journal import Journal
from tests.orchestrator.support import Process, ecgswarm, write_sweep

WARM_UP = 10  # trials left out, while processes are still starting


def sample(sweep: Process, cpu: dict[int, float]) -> dict[str, float]:
    """Unshared MiB of the driver and of all the sweep's processes, and the CPU seconds used so far."""
    reading = {"time": time.time(), "driver_mib": 0.0, "all_mib": 0.0}
    for process in sweep.family():
        with suppress(psutil.NoSuchProcess):
            memory = process.memory_info()
            mib = (memory.rss - getattr(memory, "shared", 0)) / 2**20
            reading["all_mib"] += mib
            reading["driver_mib"] += mib if process.pid == sweep.pid else 0
            cpu[process.pid] = sum(process.cpu_times()[:2])  # kept after the process has ended
    return reading | {"cpu": sum(cpu.values())}


def describe(ends: list[float], samples: list[dict[str, float]]) -> dict[str, float]:
    """The cost of a stretch of trials, given when each ended."""
    inside = [reading for reading in samples if ends[0] <= reading["time"] <= ends[-1]]
    first, last = inside[0], inside[-1]
    between = sum(first["time"] < end <= last["time"] for end in ends)
    return {
        "seconds_per_trial": (ends[-1] - ends[0]) / (len(ends) - 1),
        "cpu_seconds_per_trial": (last["cpu"] - first["cpu"]) / between,
        **{key: median(reading[key] for reading in inside) for key in ("driver_mib", "all_mib")},
    }


def measure(trials: int, folder: Path) -> dict:
    space = {
        "x": {"low": 0, "high": 1},
        "y": {"low": 0.01, "high": 1, "log": True},
        "n": {"low": 1, "high": 999},
    }
    write_sweep(folder / "s.yaml", defaults={"shards": 4}, space=space, search={"concurrency": 1})
    start, samples, cpu = time.time(), [], {}
    with ecgswarm(folder, "sweep", "s.yaml", "--trials", trials, "--json") as sweep:
        while sweep.popen.poll() is None:
            samples.append(sample(sweep, cpu))
            time.sleep(0.5)
        printed = sweep.json()
    end = time.time()
    journal = Journal(folder / ".ecgswarm", "s")
    journal.load()
    ends = sorted(trial.ended for trial in journal.trials.values())
    part = (trials - WARM_UP) // 3
    early, late = describe(ends[WARM_UP : WARM_UP + part], samples), describe(ends[-part:], samples)
    return {
        "trials_in_mlflow": printed["trials"],
        "failed": printed["failed"],
        "seconds_to_first_result": ends[0] - start,
        # To the command's end, so that whatever MLflow had left to write is counted.
        "warm_seconds_per_trial": (end - ends[WARM_UP - 1]) / (trials - WARM_UP),
        "first_third": early,
        "last_third": late,
        "last_over_first": {key: late[key] / early[key] for key in early},
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--trials", type=int, default=500, help="at least 200")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    if arguments.trials < 200:
        parser.error("--trials must be at least 200")
    with tempfile.TemporaryDirectory() as folder:
        result = measure(arguments.trials, Path(folder))
    if arguments.json:
        print(json.dumps(result, indent=2))
        return
    for key, value in result.items():
        parts = value.items() if isinstance(value, dict) else [("", value)]
        print(f"{key:24}", "  ".join(f"{name} {number:.4g}".strip() for name, number in parts))


if __name__ == "__main__":
    main()
