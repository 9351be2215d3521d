"""Time the rhythm task's temporal memory against htm.core: one run, one thread, the same beats and settings.

    python benchmarks/small_memory.py [--afdb FOLDER] [--beats N] [--checkout FOLDER] [--json]

Each recording gets a fresh memory, which learns throughout. Without --afdb the intervals are synthetic.
Times are CPU microseconds a beat. htm.core is timed twice: as `engine: htm.core` runs it, with the same
inputs and outputs as the built-in engine, and bare, on SDRs built beforehand and with no output read.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import asdict
from pathlib import Path

import numpy as np
from checkouts import add_checkout_option, point_at

from workers.errors import UserError
from workers.htm.engines import make_memory
from workers.htm.htm_core import CoreMemory, import_bindings
from workers.tasks.core.interval_memory import SMALL_MEMORY, LogScale

# This runs in the other checkout, which may have no rhythm task.
IN_CHECKOUT = """
import json, sys, time
import numpy as np
from workers.htm.engines import make_memory
from workers.htm.interface import MemoryConfig
config, columns = MemoryConfig(**json.loads(sys.argv[1])), np.load("columns.npy")
make_memory(config).compute(columns[:1], True)
start = time.process_time()
output = make_memory(config).compute(columns, True)
print(time.process_time() - start)
np.save("predicted.npy", output.predicted_cells)
"""


def invent_intervals(beats: int) -> list[np.ndarray]:
    """Sinus rhythm that follows the breath, the same with early beats, and intervals as random as in AF."""
    random = np.random.default_rng(0)
    sinus = 0.85 + 0.04 * np.sin(1.3 * np.arange(beats)) + random.normal(0, 0.015, beats)
    is_early = random.random(beats) < 0.1
    ectopic = sinus * np.where(is_early, 0.65, 1) * np.where(np.roll(is_early, 1), 1.35, 1)
    return [sinus, ectopic, random.lognormal(np.log(0.7), 0.22, beats)]


def read_intervals(folder: Path, beats: int) -> list[np.ndarray]:
    import wfdb

    records = [str(path.with_suffix("")) for path in sorted(folder.glob("*.qrs"))]
    if not records:
        sys.exit(f"{folder} holds no .qrs files.")
    return [np.diff(wfdb.rdann(name, "qrs").sample[: beats + 1]) / wfdb.rdheader(name).fs for name in records]


def time_engine(engine: str, columns: np.ndarray) -> float:
    start = time.process_time()
    make_memory(SMALL_MEMORY, engine).compute(columns, True)
    return time.process_time() - start


def time_bare_core(columns: np.ndarray) -> float:
    sdrs = [import_bindings()[0]([SMALL_MEMORY.columns]) for _ in columns]
    for sdr, row in zip(sdrs, columns, strict=True):
        sdr.sparse = row
    step = CoreMemory(SMALL_MEMORY).memory.compute
    start = time.process_time()
    for sdr in sdrs:
        step(sdr, True)
    return time.process_time() - start


def time_checkout(tree: Path, scratch: Path, columns: np.ndarray) -> float:
    np.save(scratch / "columns.npy", columns)
    command = [sys.executable, "-c", IN_CHECKOUT, json.dumps(asdict(SMALL_MEMORY))]
    seconds = float(subprocess.check_output(command, cwd=scratch, env=point_at(tree, scratch)))
    predicted = make_memory(SMALL_MEMORY).compute(columns, True).predicted_cells
    if not np.array_equal(predicted, np.load(scratch / "predicted.npy")):
        sys.exit(f"{tree} predicts other cells.")
    return seconds


def has_core() -> bool:
    try:
        import_bindings()
    except UserError as error:
        print(f"Leaving out htm.core. {error}", file=sys.stderr)
        return False
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--afdb", type=Path, help="the folder that `ecgswarm download afdb` fills")
    parser.add_argument("--beats", type=int, default=20_000, help="the most to take of each recording")
    add_checkout_option(parser)
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    intervals = (
        read_intervals(options.afdb, options.beats) if options.afdb else invent_intervals(options.beats)
    )
    recordings = [LogScale().encode(one) for one in intervals]
    time_engine("builtin", recordings[0][:1])  # This compiles the kernel.
    compares, seconds = has_core(), Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for columns in recordings:
            seconds["builtin"] += time_engine("builtin", columns)
            if compares:
                seconds["htm.core as an engine"] += time_engine("htm.core", columns)
                seconds["htm.core, bare"] += time_bare_core(columns)
            if options.checkout:
                seconds["checkout"] += time_checkout(options.checkout, Path(scratch), columns)
    beats = sum(map(len, recordings))
    rows = {
        name: {"microseconds": total / beats * 1e6, "ratio": total / seconds["builtin"]}
        for name, total in seconds.items()
    }
    if options.json:
        print(json.dumps({"synthetic": not options.afdb, "beats": beats, "engines": rows}, indent=2))
        return
    print(f"{beats:,} {'real' if options.afdb else 'synthetic'} beats in {len(recordings)} recordings")
    for name, row in rows.items():
        print(f"  {name:24}{row['microseconds']:8.2f} us a beat{row['ratio']:8.1f} x")


if __name__ == "__main__":
    main()
