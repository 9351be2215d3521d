"""A whole identification sweep of one trial on a large synthetic cohort, beside the last release.

The sweep starts in an empty home, so its time includes preparing the beats, starting Ray and the baselines.
Only the kernels are compiled beforehand. Each subject has two recordings of 10 s. Memory is the peak of the
resident sizes summed over all processes, so pages that they share count once for each.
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
from checkouts import TODAY, add_release_option, open_release, point_at

CORES = 2
# A gallery that is large beside its shortlist needs every kernel.
WARM_UP = "run identify --data synthetic:subjects=64,recordings=2,seconds=4 --set shards=1 --set shortlist=4"


def watch(tree: Path, scratch: Path, arguments: list[str]) -> tuple[Any, float, float]:
    """Run a command of ecgswarm. Return the JSON that it prints, the seconds, and the peak memory in GB."""
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile() as output, tempfile.TemporaryDirectory() as home:
        command = [sys.executable, "-m", "orchestrator", *arguments, "--home", home, "--json"]
        process = psutil.Popen(command, stdout=output, cwd=scratch, env=point_at(tree, scratch))
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.25)
        seconds = time.perf_counter() - start
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        output.seek(0)
        return json.load(output), seconds, peak / 1e9


def measure(tree: Path, subjects: int) -> dict[str, Any]:
    data = f"synthetic:subjects={subjects},recordings=2,seconds=10"
    with tempfile.TemporaryDirectory() as folder:
        watch(tree, Path(folder), WARM_UP.split())
        sweep, seconds, peak = watch(
            tree, Path(folder), ["sweep", "identify", "--data", data, "--trials", "1"]
        )
    metrics = sweep["best"]["metrics"]
    return {
        "subjects": metrics["subjects"],
        "probes": metrics["probes"],
        "total_seconds": seconds,
        "outside_trial_seconds": seconds - metrics["seconds"],  # mostly preparation
        "baseline_seconds": metrics["times"]["baselines"],
        "train_seconds": metrics["times"]["train"],
        "probe_seconds": metrics["times"]["probe"],
        "memory_gb": peak,
        "top1": metrics["top1"],
        "plain_merge": metrics["plain_merge"]["top1"],
        **{name: scores["top1"] for name, scores in metrics["baselines"].items()},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_release_option(parser)
    parser.add_argument("--subjects", type=int, default=25_000)
    parser.add_argument("--alone", action="store_true", help="leave out the release, which takes longest")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:CORES])
    runs = {"today": measure(TODAY, options.subjects)}
    speedup = None
    if not options.alone:
        print(f"Today: {json.dumps(runs['today'])}", file=sys.stderr)
        with open_release(options.released) as released:
            runs["released"] = measure(released, options.subjects)
        speedup = runs["released"]["total_seconds"] / runs["today"]["total_seconds"]
    if options.json:
        print(json.dumps({"synthetic": True, "runs": runs, "speedup": speedup}, indent=2))
        return
    print(f"{'Synthetic cohort':24}" + "".join(f"{name:>12}" for name in runs))
    for key in runs["today"]:
        print(f"{key:24}" + "".join(f"{run[key]:12.6g}" for run in runs.values() if key in run))
    if speedup:
        print(f"The whole sweep is {speedup:.2f} times as fast.")


if __name__ == "__main__":
    main()
