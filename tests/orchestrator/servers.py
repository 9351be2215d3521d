"""Servers for the tests, all on loopback. Run as a script, this is one Ray node."""

import os
import re
import select
import shlex
import shutil
import signal
import site
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import requests
import yaml

from orchestrator.common.process import end_children_on_error
from tests.orchestrator.support import Process, ecgswarm, environment, free_port

RAY_VARIABLES = {
    "RAY_AUTH_MODE": "token",
    "RAY_AUTH_TOKEN": "5ec2e7" * 8,
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_agent_register_timeout_ms": "300000",
    "RAY_worker_register_timeout_seconds": "300",
    "RAY_enable_metrics_collection": "0",
    # On a cluster, a sweep's actors cannot use workers that were started in advance.
    "RAY_enable_worker_prestart": "0",
    "RAY_prestart_worker_first_driver": "0",
    "RAY_worker_niceness": "0",  # Otherwise a busy test beside this one starves a trial past its time limit.
    "RAY_health_check_period_ms": "500",  # A killed node is then missed after seconds.
}


def _hasten(variables):
    """Have each of a server's Python processes run `startup/sitecustomize.py`."""
    paths = [variables["PYTHONPATH"], str(Path(__file__).with_name("startup"))]
    return variables | {"PYTHONPATH": os.pathsep.join(paths)}


class RayCluster:
    """A Ray cluster whose nodes are each a `Process`. The first node that is added is its head."""

    def __init__(self, folder, variables, stack):
        self._folder, self._variables, self._stack = folder, variables, stack
        self.scratch = Path(variables["RAY_TMPDIR"])
        self.address = None
        self.nodes = []

    def add_node(self, cpus, prefix=()):
        command = [*prefix, sys.executable, "-m", __name__, cpus, *filter(None, [self.address])]
        node = self._stack.enter_context(Process(command, self._folder, self._variables))
        self.address = node.until(lambda: re.search(r"serving (\S+)\n", node.stdout), "the node started")[1]
        self.nodes.append(node)
        return node

    def kill_node(self, node):
        node.kill()
        self.nodes.remove(node)


def sweep_on(address, folder, *arguments, **options):
    return ecgswarm(folder, "sweep", *arguments, "--address", address, "--json", **RAY_VARIABLES | options)


@contextmanager
def serve_ray(folder, *cpus):
    """Yield a `RayCluster` with a node for each number of CPUs."""
    with make_ray_variables(folder) as variables, ExitStack() as stack:
        cluster = RayCluster(folder, variables, stack)
        for count in cpus:
            cluster.add_node(count)
        yield cluster


def hide_folders(*folders):
    """A prefix for a node's command, under which these folders are empty and its own."""
    mounts = [f"mount -t tmpfs tmpfs {shlex.quote(str(folder))}" for folder in folders]
    script = " && ".join([*mounts, 'echo {} > "$HOME/ray_bootstrap_config.yaml"', 'exec "$@"'])
    return ["unshare", "--mount", "sh", "-c", script, "sh"]


def can_unshare():
    command = ["unshare", "--net", "--pid", "--fork", "--mount-proc", "true"]
    return bool(shutil.which("unshare")) and subprocess.run(command, capture_output=True).returncode == 0


@contextmanager
def serve_autoscaling_ray(folder, node_cpus, most_nodes):
    """Yield the address of a head without CPUs, whose own autoscaler starts nodes on this machine."""
    port = free_port()
    address = f"127.0.0.1:{port}"
    node = {"CPU": node_cpus, "object_store_memory": 100 * 2**20}
    config = {
        "cluster_name": "test",
        "max_workers": most_nodes,
        "idle_timeout_minutes": 0.1,
        "provider": {
            "type": "fake_multinode",
            "gcs_address": address,
            "use_node_id_as_ip": True,
            "disable_node_updaters": True,
            "disable_launch_config_check": True,
        },
        "head_node_type": "ray.head.default",
        "available_node_types": {
            "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
            "worker": {"resources": node, "node_config": {}, "min_workers": 0, "max_workers": most_nodes},
        },
        "auth": {},
        "docker": {},
        "file_mounts": {},
        "cluster_synced_files": [],
        "initialization_commands": [],
        "setup_commands": [],
        "head_setup_commands": [],
        "worker_setup_commands": [],
        "head_start_ray_commands": [],
        "worker_start_ray_commands": [],
    }
    (folder / "autoscaling.yaml").write_text(yaml.safe_dump(config))
    command = [sys.executable, "-m", "ray.scripts.scripts", "start", "--head", "--block", f"--port={port}"]
    command += ["--num-cpus=0", "--include-dashboard=false", "--autoscaling-config=autoscaling.yaml"]
    command += ["--dashboard-agent-listen-port=0", "--min-worker-port=0", "--max-worker-port=0"]
    command += [f"--ray-client-server-port={free_port()}", f"--object-store-memory={100 * 2**20}"]
    extra = {"RAY_FAKE_CLUSTER": "1", "AUTOSCALER_UPDATE_INTERVAL_S": "1", "PYTHONUNBUFFERED": "1"}
    with make_ray_variables(folder) as variables, Process(command, folder, variables | extra) as head:
        head.until(lambda: "Ray runtime started" in head.stdout + head.stderr, "the head started")
        yield address, head


@contextmanager
def make_ray_variables(folder):
    scratch = Path(tempfile.mkdtemp(prefix="ray-", dir="/tmp"))  # The paths of sockets must be short.
    (scratch / "ray_bootstrap_config.yaml").write_text("{}")  # It keeps Ray from asking cloud addresses.
    home = {"HOME": str(scratch), "RAY_TMPDIR": str(scratch), "PYTHONUSERBASE": site.getuserbase()}
    try:
        yield _hasten(environment(folder, **home, **RAY_VARIABLES))
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def serve_mlflow(folder, port=None):
    """Yield the port of an MLflow server. Leaving the block kills it."""
    port = port or free_port()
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

    with Process(command, folder, _hasten(variables)) as process:
        process.until(answers, "MLflow answered")
        yield port


class Relay:
    """A port that leads to a server's while it is up. Down, it cuts connections and refuses new ones."""

    def __init__(self, target):
        self.port, self._target = free_port(), target
        self._down = threading.Event()
        self.cuts = 0  # how many connections it has ended at once while `cutting`
        self.cutting = False

    def up(self, cutting=False):
        """With `cutting`, the server stays out of reach, but attempts to reach it are counted."""
        self.cutting = cutting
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
                if ready is listener and self.cutting:
                    listener.accept()[0].close()
                    self.cuts += 1
                elif ready is listener:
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


def _serve_node(cpus, address=None):
    """Start a node as Ray's own test cluster does, since `ray start` keeps no second node on loopback."""
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    class NodeWithoutApiServer(Node):
        def start_api_server(self, **options):
            """With no dashboard it serves nothing, and takes seconds to start."""

    for tries_left in reversed(range(4)):
        options = RayParams(
            num_cpus=int(cpus),
            num_gpus=0,
            resources={"TPU": 0},
            object_store_memory=150 * 2**20,
            node_ip_address="127.0.0.1",
            gcs_address=address,
            include_dashboard=False,
            include_log_monitor=False,
            dashboard_agent_listen_port=0,
            min_worker_port=0,
            max_worker_port=0,
        )
        try:
            with end_children_on_error():
                node = NodeWithoutApiServer(options, head=address is None)
            break
        except Exception:  # Ray gives a node a fixed 30 s to start, which a crowded machine can miss.
            if not tries_left:
                raise
    print(f"serving {node.gcs_address}", flush=True)
    signal.pause()


if __name__ == "__main__":
    _serve_node(*sys.argv[1:])
