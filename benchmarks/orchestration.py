"""What orchestration costs a trial, and how full it keeps a cluster.

Both parts run the real command line (a private Ray, Tune, TPE, the journal, MLflow on SQLite) on the tests'
scripted task, with four shard actors for each trial.

overhead  The trials compute next to nothing, so the time from one trial's end to the next is all overhead.
fill      Ray declares 12 CPUs, and the shards sleep for uneven times. A CPU counts while its shard sleeps.

    python benchmarks/orchestration.py [overhead] [fill] [--trials N] [--json]
"""

import argparse
import json
import sys
import tempfile
import time
from bisect import bisect
from contextlib import suppress
from pathlib import Path
from statistics import median

import psutil

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from orchestrator.tracking.journal import Journal
from tests.orchestrator.support import Gate, Process, ecgswarm, write_sweep

WARM_UP = 10  # These trials are left out of the overhead, since processes are still starting.
SHARDS, CPUS = 4, 12
MEAN_NAP = 2.5  # Trials then take from 1 to 4 seconds.
SPACE = {"x": {"low": 0, "high": 1}, "y": {"low": 0.01, "high": 1, "log": True}, "n": {"low": 1, "high": 999}}


def sample(sweep: Process, cpu: dict[int, float]) -> dict[str, float]:
    """Unshared MiB of the driver and of all the sweep's processes, and the CPU seconds used so far."""
    reading = {"time": time.time(), "driver_mib": 0.0, "all_mib": 0.0}
    for process in sweep.family():
        with suppress(psutil.NoSuchProcess):
            memory = process.memory_info()
            mib = (memory.rss - getattr(memory, "shared", 0)) / 2**20
            reading["all_mib"] += mib
            reading["driver_mib"] += mib if process.pid == sweep.pid else 0
            cpu[process.pid] = sum(process.cpu_times()[:2])  # This is kept after the process has ended.
    return reading | {"cpu": sum(cpu.values())}


def describe(ends: list[float], samples: list[dict[str, float]]) -> dict[str, float]:
    """The cost of a stretch of trials, given when each ended."""
    times = [reading["time"] for reading in samples]
    inside = samples[
        max(bisect(times, ends[0]) - 1, 0) : bisect(times, ends[-1]) + 1
    ]  # One more at each end.
    first, last = inside[0], inside[-1]
    between = sum(first["time"] < end <= last["time"] for end in ends)
    return {
        "seconds_per_trial": (ends[-1] - ends[0]) / (len(ends) - 1),
        "cpu_seconds_per_trial": (last["cpu"] - first["cpu"]) / max(between, 1),
        **{key: median(reading[key] for reading in inside) for key in ("driver_mib", "all_mib")},
    }


def measure_overhead(folder: Path, trials: int = 500) -> dict:
    write_sweep(folder / "s.yaml", defaults={"shards": SHARDS}, space=SPACE, search={"concurrency": 1})
    start, samples, cpu = time.time(), [], {}
    with ecgswarm(folder, "sweep", "s.yaml", "--trials", trials, "--json") as sweep:
        while sweep.popen.poll() is None:
            samples.append(sample(sweep, cpu))
            time.sleep(0.25)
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


def measure_fill(folder: Path, trials: int = 96) -> dict:
    """The cluster is warm from the moment that every team has begun a trial, to the last trial's end."""
    gate = Gate(folder / "gate")
    defaults = {"shards": SHARDS, "nap": MEAN_NAP, "gate": str(gate.folder)}
    write_sweep(folder / "s.yaml", defaults=defaults, space=SPACE, search={"concurrency": "auto"})
    with ecgswarm(folder, "sweep", "s.yaml", "--trials", trials, "--cpus", CPUS, "--json") as sweep:
        sweep.popen.wait()
        printed = sweep.json()
    journal = Journal(folder / ".ecgswarm", "s")
    journal.load()
    records = journal.trials.values()
    all_busy = [trial.started for trial in records if len(trial.under_way) + 1 == CPUS // SHARDS]
    if not all_busy:
        sys.exit("The sweep ended before every team had started. Give more --trials.")
    first, warm = min(trial.started for trial in records), min(all_busy)
    end = max(trial.ended for trial in records)

    def measure_share(spans: list[tuple[float, float]], since: float) -> float:
        return sum(max(ended - max(began, since), 0) for began, ended in spans) / (CPUS * (end - since))

    naps = [(nap["began"], nap["ended"]) for nap in gate.naps()]
    return {
        "trials_in_mlflow": printed["trials"],
        "failed": printed["failed"],
        "warm_seconds": end - warm,
        "cpus_at_work": measure_share(naps, warm),
        "cpus_at_work_from_first_trial": measure_share(naps, first),
        # This also counts a shard that waits for a slower one of its own trial.
        "cpus_in_a_trial": SHARDS * measure_share([(trial.started, trial.ended) for trial in records], warm),
    }


PARTS = {"overhead": measure_overhead, "fill": measure_fill}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="overhead or fill; default: both")
    parser.add_argument("--trials", type=int, help="default: 500 for overhead, 96 for fill")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    if arguments.trials is not None and arguments.trials < 2 * WARM_UP:
        parser.error(f"--trials must be at least {2 * WARM_UP}")
    size = {"trials": arguments.trials} if arguments.trials else {}
    results = {}
    for part in arguments.parts or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            results[part] = PARTS[part](Path(folder), **size)
    if arguments.json:
        print(json.dumps(results, indent=2))
        return
    for part, result in results.items():
        print(part)
        for key, value in result.items():
            figures = value.items() if isinstance(value, dict) else [("", value)]
            print(f"  {key:30}", "  ".join(f"{name} {number:.4g}".strip() for name, number in figures))


if __name__ == "__main__":
    main()
