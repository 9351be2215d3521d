"""How fast a default identification trial trains and probes, beside the first release.

Each measurement is a fresh process with one thread, so no encoded beat is remembered. It first runs a tiny
trial, which loads the kernels. The two versions take turns, and the medians are compared.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

from checkouts import TODAY, add_release_option, open_release, point_at

# The baselines are not timed, so they are given as few probes as possible.
TRIAL = """
import json, sys, time
data, home, clock = sys.argv[1:]
if clock == "cpu":
    time.perf_counter = time.process_time
import ecgswarm
ecgswarm.run("identify", data="synthetic:subjects=8,recordings=2,seconds=10", home=home)
metrics = ecgswarm.run("identify", data=data, settings={"baseline_subjects": 2}, home=home)
print(json.dumps({"top1": metrics["top1"], **{key: metrics["times"][key] for key in ("train", "probe")}}))
"""


def run_trial(tree: Path, data: str, scratch: Path, clock: str) -> dict[str, float]:
    scratch.mkdir(exist_ok=True)
    command = [sys.executable, "-c", TRIAL, data, str(scratch / "home"), clock]
    done = subprocess.run(command, cwd=scratch, env=point_at(tree, scratch), capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    measured: dict[str, float] = json.loads(done.stdout)
    return measured


def compare(trees: dict[str, Path], data: str, scratch: Path, clock: str, rounds: int) -> dict[str, Any]:
    runs = [
        {name: run_trial(tree, data, scratch / name, clock) for name, tree in trees.items()}
        for _ in range(rounds)
    ]
    result: dict[str, Any] = {
        name: {key: median(run[name][key] for run in runs) for key in ("train", "probe", "top1")}
        for name in trees
    }
    released, today = (result[name]["train"] + result[name]["probe"] for name in ("released", "today"))
    return result | {"speedup": released / today}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_release_option(parser)
    parser.add_argument("--data", type=Path, default=Path("../shared/data/ecgiddb"), help="ECG-ID")
    parser.add_argument("--subjects", type=int, default=2500, help="of the synthetic cohort")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--clock", choices=["wall", "cpu"], default="wall", help="cpu suits a busy machine")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    cases = {
        options.data.name: str(options.data.resolve()),
        f"{options.subjects} synthetic": f"synthetic:subjects={options.subjects},recordings=2,seconds=10",
    }
    with open_release(options.released) as released, tempfile.TemporaryDirectory() as scratch:
        trees = {"released": released, "today": TODAY}
        results = {
            name: compare(trees, data, Path(scratch), options.clock, options.rounds)
            for name, data in cases.items()
        }
    if options.json:
        print(json.dumps(results, indent=2))
        return
    for name, result in results.items():
        print(f"{name}: training and probing are {result['speedup']:.2f} times as fast")
        for version in trees:
            print(
                "  {:9} train {train:6.2f} s  probe {probe:6.2f} s  top-1 {top1:.3f}".format(
                    version, **result[version]
                )
            )


if __name__ == "__main__":
    main()
