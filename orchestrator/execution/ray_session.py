"""Starting a private Ray, or joining a cluster, and checking that it can carry a sweep."""

import logging
import os
import secrets
import shutil
import site
import socket
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

from orchestrator.common.console import note
from orchestrator.common.process import ONE_THREAD, end_children_on_error, set_variables
from orchestrator.spec.plan import Search
from workers.errors import UserError, explain_os_errors

PROCESS_GIB = 0.15  # an idle actor with NumPy, SciPy and Numba loaded
_LOOPBACK = "127.0.0.1"
_LONGEST_TEMP = 14  # Ray adds up to 68 characters and we 21; a socket's path may have 103
_FREE_CPU_SECONDS = 10
_STARTS = 3
_TOKEN = secrets.token_hex(32)  # one for the process, since Ray reads it once

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_task_events_report_interval_ms": "0",
}


@contextmanager
def open_ray(address: str | None, label: str, verbose: bool) -> Iterator[Path]:
    """Yield a scratch folder, with Ray connected. One that a killed driver left under `label` goes."""
    temp = tempfile.gettempdir()
    scratch = Path(temp if len(os.fsencode(temp)) <= _LONGEST_TEMP else "/tmp") / f"ecgswarm-{label[:11]}"
    shutil.rmtree(scratch, ignore_errors=True)
    with explain_os_errors(f"write to {scratch}"):
        scratch.mkdir(mode=0o700)
        (scratch / "ray_bootstrap_config.yaml").write_text("{}")
    try:
        with set_variables(_QUIET | ONE_THREAD | ({} if address else _private_variables())), _divert(verbose):
            import ray

            if ray.is_initialized():
                raise UserError("This process is already connected to Ray. Call ray.shutdown() first.")
            logs = {"log_to_driver": verbose, "logging_level": logging.INFO if verbose else logging.CRITICAL}
            try:
                if address:
                    _join(address, logs)
                else:
                    _start_private(scratch, logs)
                yield scratch
            finally:
                ray.shutdown()
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def _divert(verbose: bool) -> Iterator[None]:
    """Ray prints its nodes' messages to standard output, whatever its log level."""
    with Path(os.devnull).open("w") as nowhere, redirect_stdout(sys.stderr if verbose else nowhere):
        yield


def _private_variables() -> dict[str, str]:
    return {
        # Off, Ray takes the loopback address without looking for a route out. It is read on import.
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": _TOKEN,
        "RAY_enable_metrics_collection": "0",
        # On one machine, a slow answer means that it is busy.
        "RAY_agent_register_timeout_ms": "300000",
        "RAY_worker_register_timeout_seconds": "300",
        "RAY_health_check_failure_threshold": "60",
    }


def _start_private(scratch: Path, logs: dict[str, int]) -> None:
    import ray

    if ray.util.get_node_ip_address() != _LOOPBACK:
        raise UserError(
            "Ray was imported before the sweep began, and would listen beyond this machine. "
            "Set RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 before importing it, or use the command line."
        )
    # With a bootstrap file in its home, Ray does not ask cloud metadata addresses where it runs.
    home = {
        "HOME": str(scratch),
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
    }
    for tries_left in reversed(range(_STARTS)):
        try:
            with set_variables(home), end_children_on_error():
                ray.init(
                    address="local",
                    num_gpus=0,
                    resources={"TPU": 0},  # stated, so that Ray does not go looking
                    include_dashboard=False,
                    _node_ip_address=_LOOPBACK,
                    _temp_dir=str(scratch),
                    **logs,
                )
            return
        except Exception as error:  # a plain one when its fixed 30 s run out, as on a crowded machine
            if not tries_left:
                raise UserError(
                    f"Ray did not start in {_STARTS} tries ({str(error).rstrip('.')}). "
                    "The machine may be too busy: try again, with --verbose to see Ray's log."
                ) from error
            ray.shutdown()
            note("Ray did not start; trying again")


def check_address(address: str) -> None:
    """Refuse at once an address on which Ray would wait for minutes."""
    if address == "auto":
        return
    if "://" in address:
        raise UserError(
            f"--address {address}: `sweep` runs on one of a cluster's nodes and takes HOST:PORT or 'auto'. "
            "From another machine, use `ecgswarm submit` with the dashboard's http:// address."
        )
    host, _, port = address.rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except (OSError, ValueError, OverflowError) as error:
        raise UserError(
            f"No Ray cluster answers at {address} ({error}). Give its head as HOST:PORT, "
            "or leave out --address to use this machine alone."
        ) from error


def _join(address: str, logs: dict[str, int]) -> None:
    import ray

    try:
        ray.init(address=address, **logs)
    except ray.exceptions.AuthenticationError as error:
        raise UserError(
            f"The Ray cluster at {address} needs its token, and the one here is missing or wrong. "
            "Set RAY_AUTH_TOKEN to the cluster's, which `ray get-auth-token` prints on its head."
        ) from error
    except (ConnectionError, RuntimeError, ValueError) as error:
        raise UserError(f"Cannot join the Ray cluster at {address}: {error}") from error


def count_teams(search: Search, shards: int, useful: int) -> int:
    """How many trials run at once, at most `useful`. Raise UserError if Ray cannot meet the request."""
    import ray

    total = ray.cluster_resources()
    cpus = int(total.get("CPU", 0))
    gib = (total.get("memory", 0) + total.get("object_store_memory", 0)) / 2**30
    asked = search.concurrency or 1
    if asked > cpus:
        raise UserError(
            f"{asked} trial(s) at once need {asked} CPU(s), but Ray has {cpus}. "
            "Lower search.concurrency, or use more CPUs."
        )
    each = (shards + 2) * PROCESS_GIB + (search.trial_max_gib or 0)
    if asked * each > gib:
        limit = f" and trial_max_gib: {search.trial_max_gib:g}" if search.trial_max_gib else ""
        raise UserError(
            f"{asked} trial(s) at once with {shards} shards{limit} need {asked * each:.1f} GiB of memory, "
            f"but Ray has {gib:.1f} GiB. Ask for less, or use more memory."
        )
    deadline = time.monotonic() + _FREE_CPU_SECONDS  # Work that has just ended needs a moment to let go.
    while (free := int(ray.available_resources().get("CPU", 0))) < min(asked, useful):
        if time.monotonic() > deadline:
            raise UserError(
                f"This sweep needs {asked} free CPU(s), but other work leaves {free} of Ray's {cpus}. "
                "Try again when that has ended."
            )
        time.sleep(0.2)
    fitting = max(1, min(free // shards, int(gib / (2 * each))))
    return min(search.concurrency or fitting, useful)
