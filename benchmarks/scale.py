"""One identification trial on Ray, on a small and a ten times larger synthetic cohort.

Each subject has two recordings of 10 s. Memory is the peak of the resident sizes summed over all processes,
so pages that they share count once for each.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

PREPARE = """
import sys, time
from pathlib import Path
from workers.ecg.sources.open import open_source
from workers.store.local import LocalStore
from workers.tasks.identify.task import TASK
start = time.perf_counter()
TASK.prepare(TASK.settings(), open_source(sys.argv[1]), LocalStore(Path(sys.argv[2], "store")))
print(time.perf_counter() - start)
"""


def watch(arguments: list[str], cores: list[int]) -> tuple[Any, float, float]:
    """Run Python on some cores. Return the JSON that it prints, the seconds, and the peak memory in GB."""
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile() as output:
        process = psutil.Popen(
            [sys.executable, *arguments], stdout=output, preexec_fn=lambda: os.sched_setaffinity(0, cores)
        )
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.25)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, arguments)
        output.seek(0)
        return json.load(output), time.perf_counter() - start, peak / 1e9


def measure(subjects: int, cores: list[int]) -> dict[str, Any]:
    data = f"synthetic:subjects={subjects},recordings=2,seconds=10"
    with tempfile.TemporaryDirectory() as home:
        prepare, first_seconds, first_peak = watch(["-c", PREPARE, data, home], cores)
        command = ["sweep", "identify", "--data", data, "--trials", "1", "--home", home, "--json"]
        sweep, seconds, peak = watch(["-m", "orchestrator", *command], cores)
    metrics = sweep["best"]["metrics"]
    return {
        "subjects": metrics["subjects"],
        "cores": len(cores),
        "probes": metrics["probes"],
        "prepare_seconds": prepare,
        "baseline_seconds": metrics["times"]["baselines"],
        "train_seconds": metrics["times"]["train"],
        "probe_ms": 1000 * metrics["times"]["probe"] / metrics["probes"],
        "trial_seconds": metrics["seconds"],
        "total_seconds": first_seconds + seconds,
        "memory_gb": max(first_peak, peak),
        "top1": metrics["top1"],
        "plain_merge": metrics["plain_merge"]["top1"],
        **{name: scores["top1"] for name, scores in metrics["baselines"].items()},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=25_000, help="the larger cohort")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    cores = sorted(os.sched_getaffinity(0))[:2]
    with tempfile.TemporaryDirectory() as home:  # compile the kernels first
        watch(["-m", "orchestrator", "run", "demo", "--home", str(Path(home)), "--json"], cores)
    one_core, small = (measure(options.subjects // 10, allowed) for allowed in (cores[:1], cores))
    large = measure(options.subjects, cores)
    grown = ("prepare_seconds", "train_seconds", "probe_ms", "memory_gb")
    result = {
        "synthetic": True,
        "runs": [one_core, small, large],
        "growth": {key: large[key] / small[key] for key in grown},
        "two_core_speedup": one_core["trial_seconds"] / small["trial_seconds"],
    }
    if options.json:
        print(json.dumps(result, indent=2))
        return
    print("Synthetic cohorts")
    for key in small:
        growth = f"{result['growth'][key]:8.1f}x" if key in grown else ""
        print(f"{key:20}" + "".join(f"{run[key]:12.6g}" for run in result["runs"]) + growth)
    print(f"A trial is {result['two_core_speedup']:.2f} times as fast on two cores as on one.")


if __name__ == "__main__":
    main()
