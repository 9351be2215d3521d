"""What five folds of `run identify` cost beside one run.

Each measurement is the whole command, in a fresh process and an empty home, so it includes preparing the
beats and tuning the baselines. The two take turns, and the medians are compared.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from statistics import median

COMMANDS = {"one_run": [], "five_folds": ["--cross-validate", "5"]}
WARM_UP = "synthetic:subjects=8,recordings=2,seconds=6"  # It compiles the kernels.


def time_command(data: str, *options: str) -> float:
    with tempfile.TemporaryDirectory() as home:
        command = [sys.executable, "-m", "orchestrator", "run", "identify", "--data", data, "--home", home]
        began = time.perf_counter()
        done = subprocess.run([*command, *options], capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", default="ecgiddb")
    parser.add_argument("--protocol", default="cross-record")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    time_command(WARM_UP)
    protocol = ["--set", f"protocol={options.protocol}"]
    rounds = [
        {name: time_command(options.data, *protocol, *more) for name, more in COMMANDS.items()}
        for _ in range(options.rounds)
    ]
    seconds = {name: median(one[name] for one in rounds) for name in COMMANDS}
    print(json.dumps({"seconds": seconds, "ratio": seconds["five_folds"] / seconds["one_run"]}, indent=2))


if __name__ == "__main__":
    main()
