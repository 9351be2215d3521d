"""How long a user waits: whole commands by the wall clock, each beside its peer. All data is synthetic.

    python benchmarks/startup.py [sweep] [commands] [demo] [--checkout FOLDER] [--rounds N] [--json]

sweep     Empty trials in a new home, one at a time, beside `plain_tune.py`: two, and each further one.
commands  `list` and `settings`, beside Python's time to import MLflow and NumPy.
demo      `sweep demo` with no kernel compiled, and with all of them compiled.

The contestants take turns, and each figure is the median of the rounds. A first round is not counted: it
fills the machine's caches.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from statistics import median

from checkouts import TODAY, add_checkout_option, point_at

sys.path.insert(0, str(TODAY))

from orchestrator.common.process import ONE_THREAD
from orchestrator.tracking.client import PRIVATE
from tests.orchestrator.support import plug_in, write_sweep

FEW_TRIALS = 2
SPACE = {"x": {"low": 0, "high": 1}, "y": {"low": 0.01, "high": 1, "log": True}}

Seconds = dict[str, float]  # By contestant.


class Bench:
    def __init__(self, scratch: Path, options: argparse.Namespace) -> None:
        self.scratch, self.options = scratch, options
        self.trees = {"ecgswarm": TODAY} | ({"checkout": options.checkout} if options.checkout else {})
        self.sweep = write_sweep(scratch / "empty.yaml", space=SPACE, search={"concurrency": 1})

    def make_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch))

    def time_python(self, *arguments: object, tree: Path = TODAY, kernels: Path | None = None) -> float:
        """Run Python in a new folder. `kernels` takes the place of the machine's compiled kernels."""
        variables = point_at(tree, self.scratch) | PRIVATE | ONE_THREAD
        if kernels:
            variables["NUMBA_CACHE_DIR"] = str(kernels)
        variables["PYTHONPATH"] += f":{plug_in(self.scratch / 'plugin')}"
        variables.pop("MLFLOW_TRACKING_URI", None)
        command, folder = [sys.executable, *map(str, arguments)], self.make_folder()
        start = time.perf_counter()
        done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        return time.perf_counter() - start

    def for_each_tree(self, *arguments: object) -> dict[str, Callable[[], float]]:
        command = partial(self.time_python, "-m", "orchestrator", *arguments)
        return {name: partial(command, tree=tree) for name, tree in self.trees.items()}

    def race(self, contestants: Mapping[str, Callable[[], float]], warm_up: bool = True) -> Seconds:
        uncounted = int(warm_up and self.options.rounds > 1)
        rounds = [
            {name: run() for name, run in contestants.items()} for _ in range(uncounted + self.options.rounds)
        ]
        return {name: median(times[name] for times in rounds[uncounted:]) for name in contestants}


def time_sweep(bench: Bench) -> dict[str, Seconds]:
    def race(trials: int) -> Seconds:
        peer = partial(bench.time_python, TODAY / "benchmarks" / "plain_tune.py", trials)
        ours = bench.for_each_tree("sweep", bench.sweep, "--trials", trials)
        return bench.race(ours | {"plain Tune": peer}, warm_up=trials == FEW_TRIALS)

    few, further = race(FEW_TRIALS), bench.options.further_trials
    if not further:
        return {"two trials": few}
    many = race(FEW_TRIALS + further)
    return {
        "two trials": few,
        "each further trial": {name: (many[name] - few[name]) / further for name in few},
    }


def time_commands(bench: Bench) -> dict[str, Seconds]:
    home, oldest = bench.make_folder(), bench.options.checkout or TODAY  # Only it can write for both to read.
    bench.time_python("-m", "orchestrator", "sweep", bench.sweep, "--trials", 1, "--home", home, tree=oldest)

    def race(library: str, *arguments: object) -> Seconds:
        peer = {f"import {library}": partial(bench.time_python, "-c", f"import {library}")}
        return bench.race(bench.for_each_tree(*arguments) | peer)

    return {"list": race("mlflow", "list", "--home", home), "settings": race("numpy", "settings")}


def time_demo(bench: Bench) -> dict[str, Seconds]:
    trials = ["--trials", bench.options.demo_trials] if bench.options.demo_trials else []
    demos, kernels = bench.for_each_tree("sweep", "demo", *trials), {}

    def run(name: str, is_cold: bool) -> float:
        if is_cold:
            kernels[name] = bench.make_folder()
        return demos[name](kernels=kernels[name])

    return {
        title: bench.race({name: partial(run, name, is_cold) for name in demos}, warm_up=False)
        for title, is_cold in [("demo, no kernel compiled", True), ("demo, kernels compiled", False)]
    }


PARTS = {"sweep": time_sweep, "commands": time_commands, "demo": time_demo}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="sweep, commands or demo; default: all")
    add_checkout_option(parser)
    parser.add_argument("--rounds", type=int, default=3, help="with 1, no round is left uncounted")
    parser.add_argument("--further-trials", type=int, default=100, help="beyond the first two; 0 for none")
    parser.add_argument("--demo-trials", type=int, help="default: the demo's own")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    results: dict[str, Seconds] = {}
    with tempfile.TemporaryDirectory() as scratch:
        for part in options.parts or PARTS:
            results |= PARTS[part](Bench(Path(scratch), options))
    if options.json:
        print(json.dumps(results, indent=2))
        return
    for title, times in results.items():
        print(title)
        for name, seconds in times.items():
            print(f"  {name:16}{seconds:8.2f} s{seconds / times['ecgswarm']:8.2f} x")


if __name__ == "__main__":
    main()
