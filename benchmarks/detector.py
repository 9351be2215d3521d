"""The time to find beats, checks included, beside SleepECG's C detector, on 30 minutes and on 10 seconds.

pip install --no-deps --target peer sleepecg
PYTHONPATH=peer python benchmarks/detector.py [--mitdb DIR] [--json]
"""

import argparse
import importlib.util
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from workers.ecg.beats.cut import cut_beats
from workers.ecg.beats.offline_detector import check_beats, find_beats
from workers.ecg.leads import choose_lead
from workers.ecg.recording import Recording
from workers.ecg.sources.open import open_source

SHORT_SECONDS, SHORT_PARTS = 10, 10  # So many short parts are cut from each recording.
FIRST_CALL = """
import time
import numpy as np
from workers.ecg.beats.offline_detector import check_beats
started = time.process_time()
check_beats(np.sin(np.arange(1, 2500) / 64) ** 800, 250)
print(time.process_time() - started)
"""

Lead = tuple[np.ndarray, float]


def cut(signal: np.ndarray, fs: float) -> object:
    return cut_beats(Recording(signal, fs=fs), [0], (1, 40), checks=True)


def time_each(works: dict[str, Callable[..., object]], leads: list[Lead], rounds: int) -> dict[str, float]:
    """The mean CPU milliseconds for a lead, in each one's best round. They take turns."""
    for work in works.values():
        work(*leads[0])
    best = dict.fromkeys(works, np.inf)
    for _ in range(rounds):
        for name, work in works.items():
            started = time.process_time()
            for lead in leads:
                work(*lead)
            best[name] = min(best[name], 1000 * (time.process_time() - started) / len(leads))
    return best


def time_first_calls() -> dict[str, float]:
    """CPU seconds of a new process's first call, with Numba's import: on a new machine, and from then on."""
    with tempfile.TemporaryDirectory() as folder:
        run = partial(subprocess.check_output, env=os.environ | {"NUMBA_CACHE_DIR": folder})
        return {name: float(run([sys.executable, "-c", FIRST_CALL])) for name in ("compiling", "cached")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--mitdb", type=Path, help="without it, the signals are synthetic")
    parser.add_argument("--recordings", type=int, default=48)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument(
        "--first-call", action="store_true", help="also time loading and compiling the kernels"
    )
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    synthetic = f"synthetic:subjects={arguments.recordings},recordings=1,seconds={60 * arguments.minutes:.0f}"
    source = open_source(str(arguments.mitdb or synthetic))
    long, short = [], []
    for index in range(min(arguments.recordings, len(source.names()))):
        recording = source.load(index)
        fs = recording.fs
        signal = recording.signal[choose_lead(recording, None), : round(60 * arguments.minutes * fs)]
        length = round(SHORT_SECONDS * fs)
        starts = np.linspace(0, len(signal) - length, SHORT_PARTS).astype(int)
        long.append((signal, fs))
        short += [(signal[start : start + length], fs) for start in starts]

    works: dict[str, Callable[..., object]] = {
        "find_beats": find_beats,
        "check_beats": check_beats,
        "cut_beats": cut,
    }
    if importlib.util.find_spec("sleepecg"):
        works["sleepecg"] = partial(importlib.import_module("sleepecg").detect_heartbeats, backend="c")
    rows = {}
    for name, leads in ((f"{arguments.minutes:g} min", long), (f"{SHORT_SECONDS} s", short)):
        times = rows[f"{name}, ms"] = time_each(works, leads, arguments.rounds)
        if "sleepecg" in times:
            rows[f"{name}, times SleepECG's"] = {
                work: times[work] / times["sleepecg"] for work in ("find_beats", "check_beats")
            }
    if arguments.first_call:
        rows["first call, s"] = time_first_calls()
    if arguments.json:
        print(json.dumps({"synthetic": source.synthetic, **rows}, indent=2))
        return
    print("Synthetic signals" if source.synthetic else source.name)
    for name, row in rows.items():
        print(f"  {name}:", ", ".join(f"{work} {value:.2f}" for work, value in row.items()))


if __name__ == "__main__":
    main()
