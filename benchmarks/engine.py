"""Time the built-in engine against htm.core: one run, one thread, the same synthetic inputs and parameters.

    python benchmarks/engine.py [--json] [--data ../shared/data/ecgiddb]

Times are CPU time. htm.core is called directly, with SDRs built beforehand, so the adapter costs it nothing.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from workers.errors import UserError
from workers.htm.encoders import encode_image, encode_scalars
from workers.htm.engines import make_memory, make_pooler
from workers.htm.htm_core import CoreMemory, CorePooler, import_bindings
from workers.htm.interface import MemoryConfig, PoolerConfig
from workers.htm.sdr import pack_sparse, unpack
from workers.htm.topology import window_bits, window_starts

# 2,048 columns with fields of 768 bits, in both ways that htm.core can express them. The worse ratio counts.
WIDE = {
    "radius": PoolerConfig((12_160,), (2048,), 205, potential_radius=384, wrap=True, boost_strength=1),
    "groups": PoolerConfig(
        (12_160,), (2048,), 192, groups=32, field_bits=768, field_step=128, boost_strength=1
    ),
}
THESIS = PoolerConfig(
    (384, 96),
    (48, 12),
    12,
    potential_radius=16,
    potential_share=0.5,
    increment=0.05,
    decrement=0.008,
    connected=0.1,
    wrap=True,
)
THESIS_TOP = replace(THESIS, input_shape=(48, 12), column_shape=(12, 3), active=1)
MEMORY = MemoryConfig(2048, 16)
MEMORIES = {  # the worst ratio counts
    "default": MEMORY,
    "punishing": replace(MEMORY, punishment=0.01),
    "capped": replace(MEMORY, max_segments=2),
}
ROUNDS = 3
STRETCH = 10_000  # steps

Report = dict[str, Any]


def time_steps(work: Callable[[], object], steps: int) -> float:
    """Microseconds a step."""
    start = time.process_time()
    work()
    return (time.process_time() - start) / steps * 1e6


def make_sdr(shape: list[int], indices: np.ndarray) -> Any:
    sdr = import_bindings()[0](shape)
    sdr.sparse = indices
    return sdr


def time_pooler(config: PoolerConfig, inputs: np.ndarray, compare: bool) -> Report:
    """The engines take turns, and each figure is the median of the rounds."""
    ours, stepwise = make_pooler(config), make_pooler(config)
    ours.compute(inputs[:1], False)  # compile
    runs: dict[str, Callable[[bool], object]] = {
        "builtin": partial(ours.compute, inputs),
        "builtin_row_by_row": lambda learn: [stepwise.compute(row, learn) for row in inputs[:, None]],
    }
    if compare:
        theirs, dense = CorePooler(config), unpack(inputs, math.prod(config.input_shape))
        windows = [dense[:, start : start + window_bits(config)] for start in window_starts(config)]
        sdrs = [[make_sdr(theirs.input_shape, np.flatnonzero(row)) for row in window] for window in windows]
        active = make_sdr(theirs.column_shape, np.zeros(0, np.uint32))

        def run_theirs(learn: bool) -> None:
            for pooler, rows in zip(theirs.poolers, sdrs, strict=True):
                for row in rows:
                    pooler.compute(row, learn, active)

        runs["htm.core"] = run_theirs
    report: Report = {}
    for mode, learn in [("learn", True), ("infer", False)]:
        rounds = [
            [time_steps(partial(run, learn), len(inputs)) for run in runs.values()] for _ in range(ROUNDS)
        ]
        report[mode] = add_speedup(dict(zip(runs, np.median(rounds, axis=0).tolist(), strict=True)))
    if compare:
        report["same_columns"] = float((ours.compute(inputs, False) == theirs.compute(inputs, False)).mean())
    return report


def time_poolers(rows: int, compare: bool) -> Report:
    random = np.random.default_rng(0)
    waves = np.sin(np.arange(384) / 5) + np.cumsum(random.normal(size=(rows, 384)), axis=1) / 12
    scalars = encode_scalars(waves[:, :190], -3, 3, size=64, active=12)
    images = encode_image(waves, waves.min(axis=1), waves.max(axis=1), levels=96)
    codes = pack_sparse(make_pooler(THESIS).compute(images, True), 48 * 12)
    cases = {name: (config, scalars) for name, config in WIDE.items()}
    cases |= {"thesis_layer_1": (THESIS, images), "thesis_layer_2": (THESIS_TOP, codes)}
    return {name: time_pooler(config, inputs, compare) for name, (config, inputs) in cases.items()}


def make_stream(steps: int) -> np.ndarray:
    """A sequence of 200 patterns of 40 columns, over and over. Each step, 2 columns are swapped at random."""
    random = np.random.default_rng(0)
    orders = np.array([random.permutation(MEMORY.columns) for _ in range(200)], np.int32)
    step = np.arange(steps)[:, None]
    kept = random.permuted(np.tile(np.arange(40), (steps, 1)), axis=1)[:, :38]
    first, gap = random.integers(2008, size=(steps, 1)), random.integers(1, 2008, size=(steps, 1))
    return np.sort(orders[step % 200, np.hstack([kept, 40 + first, 40 + (first + gap) % 2008])], axis=1)


def time_memory(config: MemoryConfig, stream: np.ndarray, compare: bool) -> Report:
    """Compare the engines, in turns, over the first stretch. Then follow the built-in one to the end."""
    make_memory(config).compute(stream[:1], True)  # compile
    ours, theirs = make_memory(config), CoreMemory(config).memory if compare else None
    times: dict[str, list[float]] = {"builtin": []}
    for part in np.array_split(stream[:STRETCH], 10):
        times["builtin"].append(time_steps(partial(ours.compute, part, True), len(part)))
        if theirs is not None:
            sdrs = [make_sdr([config.columns], row) for row in part]
            work = partial(list, map(theirs.compute, sdrs, [True] * len(sdrs)))
            times.setdefault("htm.core", []).append(time_steps(work, len(part)))
    report = add_speedup({engine: float(np.mean(values)) for engine, values in times.items()})
    report["stretches"], report["synapses"] = [report["builtin"]], [len(ours.state()["synapse_sources"])]
    for start in range(STRETCH, len(stream), STRETCH):
        part = stream[start : start + STRETCH]
        report["stretches"].append(time_steps(partial(ours.compute, part, True), len(part)))
        report["synapses"].append(len(ours.state()["synapse_sources"]))
    return report


def add_speedup(times: Report) -> Report:
    return {**times, "speedup": times["htm.core"] / times["builtin"] if "htm.core" in times else None}


def run_identify(data: Path, engines: list[str], settings: list[str]) -> Report:
    """Whole commands, by the wall clock, after one untimed run has prepared the beats and compiled."""
    report = {}
    with tempfile.TemporaryDirectory() as home:
        command = [
            sys.executable,
            "-m",
            "orchestrator",
            "run",
            "identify",
            "--json",
            "--data",
            str(data),
            "--home",
            home,
        ]
        command += [word for setting in settings for word in ("--set", setting)]
        environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        for engine in ["builtin", *engines]:
            start = time.perf_counter()
            run = subprocess.run(
                [*command, "--set", f"engine={engine}"], env=environment, stdout=subprocess.PIPE, check=False
            )
            if run.returncode:
                sys.exit(run.returncode)
            report[engine] = {"seconds": time.perf_counter() - start, "top1": json.loads(run.stdout)["top1"]}
    return report


def print_report(report: Report) -> None:
    def print_row(name: str, times: Report) -> None:
        theirs = (
            f"{times['htm.core']:10.1f}{times['speedup']:9.1f}x" if times["speedup"] else f"{'-':>10}" * 2
        )
        single = f"{times['builtin_row_by_row']:12.1f}" if "builtin_row_by_row" in times else ""
        print(f"{name:30}{times['builtin']:10.1f}{theirs}{single}")

    print(f"{'microseconds a step':30}{'builtin':>10}{'htm.core':>10}{'speed-up':>10}{'row by row':>12}")
    for name, pooler in report["poolers"].items():
        for mode in ("learn", "infer"):
            print_row(f"pooler {name} {mode}", pooler[mode])
    for name, memory in report["memories"].items():
        print_row(f"memory {name}", memory)
    for name, pooler in report["poolers"].items():
        if "same_columns" in pooler:
            print(f"pooler {name}: {pooler['same_columns']:.2%} of the active columns are the same")
    for name, memory in report["memories"].items():
        print(f"memory {name}, every {STRETCH:,} steps:")
        print("  microseconds a step  ", *(f"{value:5.0f}" for value in memory["stretches"]))
        print("  thousands of synapses", *(f"{value / 1000:5.0f}" for value in memory["synapses"]))
    for engine, run in report.get("identify", {}).items():
        print(f"run identify on {engine}: {run['seconds']:.1f} s, top-1 {run['top1']:.4f}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--json", action="store_true", help="print one JSON document")
    parser.add_argument("--rows", type=int, default=500, help="inputs a round, for the poolers")
    parser.add_argument("--steps", type=int, default=100_000, help="length of the memory's stream")
    parser.add_argument("--data", type=Path, help="also time `run identify` on this folder with each engine")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="a setting for those runs"
    )
    arguments = parser.parse_args()
    if arguments.rows < 1 or arguments.steps < 10:
        parser.error("--rows must be at least 1, and --steps at least 10")
    try:
        compare = bool(import_bindings())
    except UserError as error:
        compare = False
        print(f"Timing the built-in engine alone. {error}", file=sys.stderr)

    stream = make_stream(arguments.steps)
    poolers = time_poolers(arguments.rows, compare)
    memories = {name: time_memory(config, stream, compare) for name, config in MEMORIES.items()}
    speedup = {
        f"pooler_{mode}": min(poolers[name][mode]["speedup"] for name in WIDE) if compare else None
        for mode in ("learn", "infer")
    }
    speedup["memory"] = min(memory["speedup"] for memory in memories.values()) if compare else None
    report = {"speedup": speedup, "poolers": poolers, "memories": memories}
    if arguments.data:
        engines = ["builtin", "htm.core"] if compare else ["builtin"]
        report["identify"] = run_identify(arguments.data, engines, arguments.set)
    if arguments.json:
        print(json.dumps(report, indent=2))
    else:
        print_report(report)


if __name__ == "__main__":
    main()
