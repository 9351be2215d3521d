"""One node of a Slurm job's Ray. It prints the head's address when it is up, and ends when its input closes.

Without an argument it is the head. With the head's address, it joins.
"""

import os
import select
import site
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil

from orchestrator.cluster.slurm_facts import find_address, name_node
from orchestrator.common.allocation import count_cpus, measure_memory
from orchestrator.common.console import fail
from orchestrator.common.process import ONE_THREAD, end_processes, handle_signals
from workers.errors import UserError

_OBJECT_STORE_SHARE = 0.3  # These are Ray's own shares, but it would take them of the whole machine.
_HEAP_SHARE = 0.6
_LOG_LINES = 8
_STARTS = 3


class _NotStarted(UserError):
    pass


def serve_node(head: str | None) -> None:
    # Ray gives a node a fixed 30 s to start, which a busy shared disk can use up.
    for _ in range(_STARTS - 1):
        with suppress(_NotStarted):
            _serve_once(head)
            return
    _serve_once(head)


def _serve_once(head: str | None) -> None:
    # The path must be short, since Ray puts sockets under it.
    with tempfile.TemporaryDirectory(prefix="ecgswarm-", dir="/tmp", ignore_cleanup_errors=True) as folder:
        scratch = Path(folder)
        with (scratch / "start.log").open("wb") as log:
            ray = subprocess.Popen(
                _make_command(head, scratch),
                env=_make_variables(scratch),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        try:
            _watch(ray, scratch)
        finally:
            if ray.poll() is None:
                end_processes([psutil.Process(ray.pid)])


def _watch(ray: subprocess.Popen[bytes], scratch: Path) -> None:
    address_file = scratch / "ray_current_cluster"  # Ray writes it once the node has started.
    address = ""
    while not _has_input_closed():
        if ray.poll() is not None:
            last = (scratch / "start.log").read_text(errors="replace").splitlines()[-_LOG_LINES:]
            kind = UserError if address else _NotStarted
            raise kind("\n".join([f"Ray has ended on {name_node()}. Its log ends:", *last]))
        if not address and address_file.exists():
            address = address_file.read_text().strip()
            if address:
                print(address, flush=True)


def _has_input_closed() -> bool:
    has_news = select.select([sys.stdin], [], [], 0.2)[0]
    return bool(has_news) and not os.read(sys.stdin.fileno(), 1024)


def _make_command(head: str | None, scratch: Path) -> list[str]:
    address, memory = find_address(), measure_memory()
    object_store = min(_OBJECT_STORE_SHARE * memory, _measure_shared_memory())
    options = {
        "node-ip-address": address,
        "temp-dir": scratch,
        "num-cpus": count_cpus(),
        "num-gpus": 0,
        "resources": '{"TPU": 0}',
        "memory": int(_HEAP_SHARE * memory),
        "object-store-memory": int(object_store),
        # The system picks every port, since another job's Ray may share this node.
        "min-worker-port": 0,
        "max-worker-port": 0,
        "dashboard-agent-listen-port": 0,
    }
    if head:
        role = [f"--address={head}"]
    else:
        role = [
            "--head",
            "--port=0",
            "--include-dashboard=false",
            f"--ray-client-server-port={_find_free_port(address)}",
        ]
    start = [sys.executable, "-P", "-m", "ray.scripts.scripts", "start", "--block"]
    return [*start, *role, *(f"--{name}={value}" for name, value in options.items())]


def _find_free_port(address: str) -> int:
    with socket.socket() as probe:
        probe.bind((address, 0))
        return int(probe.getsockname()[1])


def _measure_shared_memory() -> float:
    """Ray refuses an object store that does not fit into /dev/shm."""
    return float(0.9 * psutil.disk_usage("/dev/shm").free)


def _make_variables(scratch: Path) -> dict[str, str]:
    # With a bootstrap file in its home, Ray does not ask cloud metadata addresses where it runs.
    (scratch / "ray_bootstrap_config.yaml").write_text("{}")
    return {
        **os.environ,
        **ONE_THREAD,
        "HOME": str(scratch),
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_enable_metrics_collection": "0",
        # Python starts slowly from a shared disk.
        "RAY_agent_register_timeout_ms": "300000",
        "RAY_worker_register_timeout_seconds": "300",
    }


def main() -> int:
    try:
        with handle_signals():
            serve_node(sys.argv[1] if len(sys.argv) > 1 else None)
    except UserError as error:
        fail(str(error))
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
