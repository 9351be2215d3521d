"""Servers for the recovery tests, all on loopback. Run as a script, this is a Ray cluster of two nodes."""

import json
import select
import shutil
import signal
import socket
import sys
import tempfile
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import requests

from orchestrator.common.process import end_children_on_error
from tests.orchestrator.support import Process, environment, free_port

RAY_VARIABLES = {
    "RAY_AUTH_MODE": "token",
    "RAY_AUTH_TOKEN": "5ec2e7" * 8,
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_agent_register_timeout_ms": "300000",
    "RAY_worker_register_timeout_seconds": "300",
}


@dataclass(frozen=True)
class Cluster:
    address: str
    second_raylet: int  # its process id
    process: Process


@contextmanager
def serve_ray(folder):
    scratch = Path(tempfile.mkdtemp(prefix="ray-", dir="/tmp"))  # short, for the sockets in it
    (scratch / "ray_bootstrap_config.yaml").write_text("{}")
    variables = environment(folder, HOME=str(scratch), RAY_TMPDIR=str(scratch), **RAY_VARIABLES)
    try:
        with Process([sys.executable, "-m", __name__], folder, variables) as process:
            process.until(lambda: process.stdout.endswith("}\n"), "the cluster started")
            yield Cluster(**json.loads(process.stdout.splitlines()[-1]), process=process)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def serve_mlflow(folder):
    """Yield the port of an MLflow server."""
    port = free_port()
    command = [
        sys.executable,
        "-m",
        "mlflow",
        "server",
        "--host",
        "127.0.0.1",
        "--port",
        port,
        "--workers",
        1,
    ]
    variables = environment(
        folder,
        MLFLOW_BACKEND_STORE_URI=f"sqlite:///{folder}/server.db",
        MLFLOW_DISABLE_TELEMETRY="true",
        MLFLOW_MODEL_CATALOG_URI="",
        MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false",
    )

    def answers():
        with suppress(requests.RequestException):
            return requests.get(f"http://127.0.0.1:{port}/health", timeout=5).ok

    with Process(command, folder, variables) as process:
        process.until(answers, "MLflow answered")
        yield port


class Relay:
    """A port that leads to a server's while it is up. Down, it cuts connections and refuses new ones."""

    def __init__(self, target):
        self.port, self._target = free_port(), target
        self._down = threading.Event()

    def up(self):
        self._down.clear()
        listener = socket.create_server(("127.0.0.1", self.port))
        self._thread = threading.Thread(target=self._forward, args=[listener], daemon=True)
        self._thread.start()

    def down(self):
        self._down.set()
        self._thread.join()

    def _forward(self, listener):
        peers = {}
        while not self._down.is_set():
            for ready in select.select([listener, *peers], [], [], 0.05)[0]:
                if ready is listener:
                    near, far = listener.accept()[0], socket.create_connection(("127.0.0.1", self._target))
                    peers |= {near: far, far: near}
                elif ready in peers:
                    with suppress(OSError):
                        if data := ready.recv(65536):
                            peers[ready].sendall(data)
                            continue
                    for end in (peers[ready], ready):
                        del peers[end]
                        end.close()
        for end in [listener, *peers]:
            end.close()


def _run_cluster():
    from ray import cluster_utils

    def add_node(tries=4, **options):
        try:
            with end_children_on_error():
                each = {"num_cpus": 2, "num_gpus": 0, "resources": {"TPU": 0}, "node_ip_address": "127.0.0.1"}
                return cluster.add_node(wait=False, **each, **options)
        except Exception:  # Ray gives a node a fixed 30 s to start, which a crowded machine can miss
            if tries == 1:
                raise
            return add_node(tries - 1, **options)

    cluster = cluster_utils.Cluster()
    add_node(include_dashboard=False)
    second = add_node()
    cluster.wait_for_nodes(timeout=300)
    raylet = second.all_processes["raylet"][0].process.pid
    print(json.dumps({"address": cluster.address, "second_raylet": raylet}), flush=True)
    signal.pause()


if __name__ == "__main__":
    _run_cluster()
