"""Running today's code and another checkout's side by side, for the benchmarks that compare them."""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

RELEASE = "dcb158c"
TODAY = Path(__file__).resolve().parents[1]


def add_checkout_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--checkout", type=_check_checkout, help="also time this other checkout of ecgswarm")


def _check_checkout(folder: str | Path) -> Path:
    if not Path(folder, "workers/tasks/identify").is_dir():
        sys.exit(f"{folder} is not a checkout of ecgswarm.")
    return Path(folder).resolve()


def add_release_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--released", type=Path, help=f"a checkout of commit {RELEASE}; without one, `git archive` makes it"
    )


@contextmanager
def open_release(checkout: Path | None) -> Iterator[Path]:
    """Yield a folder that holds the last release."""
    if checkout is not None:
        yield _check_checkout(checkout)
        return
    archive = subprocess.run(["git", "-C", TODAY, "archive", RELEASE], capture_output=True, check=False)
    if archive.returncode:
        sys.exit(f"This clone lacks commit {RELEASE}. Give a checkout of it with --released.")
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder)


def point_at(tree: Path, scratch: Path) -> dict[str, str]:
    """Return an environment in which Python, and Ray's processes too, import this tree's code.

    Another tree's compiled kernels go under `scratch`, since it may cache beside its code.
    """
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("ECGSWARM_")}
    kernels = {"NUMBA_CACHE_DIR": str(scratch / "kernels")} if tree != TODAY else {}
    return inherited | kernels | {"PYTHONPATH": str(tree)}
