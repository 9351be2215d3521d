"""Compiling the HTM's kernels in another process, while this one prepares data and starts Ray."""

import importlib
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# About in the order in which a trial calls them. The rest are quick to compile, or seldom used.
_KERNELS = {
    "pooler_kernels": ["draw_permanences", "connect", "pool_globally"],
    "encoders": ["_set_runs"],
    "memory_kernels": ["is_sparse", "step_through"],
    "readout_kernels": ["_count_pairs", "add_bits", "sum_rows", "_sum_weights", "multiply_chosen"],
    "combiner": ["_set_bits"],
}


@contextmanager
def compile_ahead() -> Iterator[None]:
    """Start a process if the kernels are new to this machine, and end it with the block.

    Nothing depends on it: whoever needs a kernel first compiles it, and the others wait for that one.
    """
    from workers.htm.pooler_kernels import pool_globally

    if pool_globally.is_cached:
        yield
        return
    paths = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    try:
        yield
    finally:
        process.kill()
        process.wait()


def _compile() -> None:
    from workers.heap import collect_garbage_rarely

    collect_garbage_rarely()
    for module, names in _KERNELS.items():
        for name in names:
            _ = getattr(importlib.import_module(f"workers.htm.{module}"), name).compiled


if __name__ == "__main__":
    _compile()
