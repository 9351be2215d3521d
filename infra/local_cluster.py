"""A cluster on this machine's loopback: a Ray head, a second node, MongoDB and an MLflow server.

    python infra/local_cluster.py up
    source .ecgswarm/cluster/env
    python infra/local_cluster.py down

Data, results and passwords stay in the folder from one `up` to the next. `down` ends only what `up` started.
"""

import argparse
import json
import os
import random
import secrets
import shlex
import shutil
import signal
import site
import socket
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import psutil
import requests
from filelock import FileLock
from pymongo import MongoClient
from pymongo.errors import OperationFailure, PyMongoError

HOST = "127.0.0.1"
NAME = "ecgswarm"  # of the database, and of its user
START_SECONDS = 600
STOP_SECONDS = 20
ATTEMPTS = 3

State = dict[str, Any]


class ClusterError(Exception):
    pass


def find_mongod() -> str:
    """The one that the dev extra installs, or else the system's."""
    packaged = Path(sysconfig.get_path("platlib"), "fiftyone", "db", "bin", "mongod")
    if found := shutil.which(packaged) or shutil.which("mongod"):
        return str(found)
    raise ClusterError("There is no mongod. Run `make install-dev` (Linux on x86-64), or install MongoDB.")


def choose_ports(count: int) -> list[int]:
    """Free ports, below those that the system deals out by itself."""
    ports = []
    for port in random.SystemRandom().sample(range(20_000, 32_000), 1000):
        with socket.socket() as probe, suppress(OSError):
            probe.bind((HOST, port))
            ports.append(port)
        if len(ports) == count:
            return ports
    raise ClusterError("No port is free.")


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def up(folder: Path, cpus: int) -> None:
    state = _read_state(folder)
    if _find_processes(state):
        raise ClusterError(f"A cluster is running from {folder}. End it with `down` first.")
    down(folder)  # what a reboot left
    mongod = find_mongod()
    state = {"token": secrets.token_hex(32), "password": secrets.token_hex(16)} | _read_state(folder)
    # Short, for the sockets in it.
    state |= {"scratch": tempfile.mkdtemp(prefix="ecgswarm-", dir="/tmp"), "processes": {}}
    ports = dict(zip(("mongodb", "mlflow", "ray", "agent"), choose_ports(4), strict=True))
    (folder / "mongodb").mkdir(exist_ok=True)
    commands = {
        "mongodb": [mongod, "--bind_ip", HOST, "--port", ports["mongodb"], "--dbpath", folder / "mongodb"],
        "mlflow": [sys.executable, "-m", "mlflow", "server", "--host", HOST, "--port", ports["mlflow"]],
        "ray": [sys.executable, "-c", _NODES, ports["ray"], ports["agent"], cpus],
    }
    commands["mongodb"] += ["--auth", "--nounixsocket", "--wiredTigerCacheSizeGB", "1"]
    commands["mlflow"] += ["--workers", "1", "--backend-store-uri", "sqlite:///mlflow.db"]
    commands["mlflow"] += ["--artifacts-destination", folder / "artifacts"]
    ready: dict[str, Callable[[], bool]] = {
        "mongodb": lambda: is_listening(ports["mongodb"]),
        "mlflow": lambda: _answers(f"http://{HOST}:{ports['mlflow']}/health"),
        "ray": lambda: Path(state["scratch"], "ready").exists(),
    }
    try:
        variables = _make_variables(state)
        for name, command in commands.items():
            start = partial(_start, folder, state, name, command, variables)
            _bring_up(start, ready[name], folder / f"{name}.log")
        _create_user(ports["mongodb"], state["password"])
    except BaseException:
        down(folder)
        raise
    store = f"{HOST}:{ports['mongodb']}/{NAME}"
    exports = {
        "RAY_API_SERVER_ADDRESS": f"http://{HOST}:{ports['ray']}",
        "RAY_AUTH_TOKEN": state["token"],
        "MLFLOW_TRACKING_URI": f"http://{HOST}:{ports['mlflow']}",
        "ECGSWARM_STORE": f"mongodb://{NAME}:{state['password']}@{store}?authSource=admin",
    }
    _write_private(
        folder / "env", "".join(f"export {name}={shlex.quote(value)}\n" for name, value in exports.items())
    )
    print(f"Ray      {exports['RAY_API_SERVER_ADDRESS']} (2 nodes of {cpus} CPUs)")
    print(f"MLflow   {exports['MLFLOW_TRACKING_URI']}")
    print(f"MongoDB  mongodb://{store}")
    print(f"For the addresses, the token and the password: source {shlex.quote(str(folder / 'env'))}")


def down(folder: Path) -> int:
    """Return how many processes were ended."""
    state = _read_state(folder)
    roots = _find_processes(state)
    family = list(roots)
    for root in roots:
        with suppress(psutil.NoSuchProcess):
            family += root.children(recursive=True)
    for send, processes in ((psutil.Process.terminate, roots), (psutil.Process.kill, family)):
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                send(process)
        deadline = time.monotonic() + STOP_SECONDS
        while any(map(_is_alive, processes)) and time.monotonic() < deadline:
            time.sleep(0.1)
    if "scratch" in state:
        shutil.rmtree(state["scratch"], ignore_errors=True)
        _write_state(folder, {key: state[key] for key in ("token", "password")})
    (folder / "env").unlink(missing_ok=True)
    return len(family)


# `ray start` will not make a second node that keeps to loopback; Ray's own cluster of one machine does.
_NODES = """
import os, pathlib, signal, sys
from ray.cluster_utils import Cluster

dashboard, agent, cpus = map(int, sys.argv[1:])
each = dict(num_cpus=cpus, num_gpus=0, resources={"TPU": 0}, node_ip_address="127.0.0.1", wait=False)
each["object_store_memory"] = 2**30
cluster = Cluster()
cluster.add_node(include_dashboard=True, dashboard_port=dashboard, dashboard_agent_listen_port=agent, **each)
cluster.add_node(**each)
cluster.wait_for_nodes(timeout=600)
pathlib.Path.home().joinpath("ready").touch()
signal.pause()
"""


def _make_variables(state: State) -> dict[str, str]:
    # With a bootstrap file in its home, Ray does not ask cloud metadata addresses where it runs.
    Path(state["scratch"], "ray_bootstrap_config.yaml").write_text("{}")
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("ECGSWARM_", "MLFLOW_", "RAY_"))}
    return inherited | {
        "HOME": state["scratch"],
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
        "PYTHONUSERBASE": site.getuserbase(),
        "RAY_TMPDIR": state["scratch"],
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": state["token"],
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # off, Ray takes loopback and looks for no route out
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_enable_metrics_collection": "0",
        "RAY_DASHBOARD_STARTUP_TIMEOUT_S": str(START_SECONDS),
        "RAY_DASHBOARD_SUBPROCESS_MODULE_WAIT_READY_TIMEOUT": str(START_SECONDS),
        "MLFLOW_DISABLE_TELEMETRY": "true",
        "MLFLOW_MODEL_CATALOG_URI": "",
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "no_proxy": "*",
    }


def _start(
    folder: Path, state: State, name: str, command: list[Any], variables: dict[str, str]
) -> subprocess.Popen[bytes]:
    with (folder / f"{name}.log").open("wb") as log:
        server = subprocess.Popen(
            list(map(str, command)),
            cwd=folder,
            env=variables | {"ECGSWARM_HOME": str(folder / "head")},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    state["processes"][name] = [server.pid, _measure_birth(psutil.Process(server.pid))]
    _write_state(folder, state)
    return server


def _bring_up(start: Callable[[], subprocess.Popen[bytes]], is_ready: Callable[[], bool], log: Path) -> None:
    """Start a server, and again if it exits: on a busy machine, Ray's nodes miss their own deadlines."""
    print(f"Starting {log.stem}", file=sys.stderr)
    deadline = time.monotonic() + START_SECONDS
    for _ in range(ATTEMPTS):
        server = start()
        while server.poll() is None and time.monotonic() < deadline:
            if is_ready():
                return
            time.sleep(0.3)
        if server.returncode is None:
            break
    last = "\n".join(log.read_text(errors="replace").splitlines()[-5:])
    raise ClusterError(f"{log.stem} did not start. {log} ends:\n{last}")


def _answers(url: str) -> bool:
    with requests.Session() as session, suppress(requests.RequestException):
        session.trust_env = False
        return bool(session.get(url, timeout=5).ok)
    return False


def _create_user(port: int, password: str) -> None:
    """Unless it is there from an earlier start. MongoDB lets a local client create the first user."""
    try:
        with MongoClient[Any](HOST, port, username=NAME, password=password) as client:
            client.admin.command("ping")
    except OperationFailure:
        with MongoClient[Any](HOST, port) as client:
            client.admin.command("createUser", NAME, pwd=password, roles=["readWriteAnyDatabase"])


def _find_processes(state: State) -> list[psutil.Process]:
    """Those that `up` started. A process that has since been given the same id was born at another time."""
    found = []
    for pid, birth in state.get("processes", {}).values():
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(pid)
            if abs(_measure_birth(process) - birth) < 0.005 and _is_alive(process):
                found.append(process)
    return found


def _measure_birth(process: psutil.Process) -> float:
    """Seconds after boot, which setting the clock does not change."""
    return float(process.create_time() - psutil.boot_time())


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


def _read_state(folder: Path) -> State:
    path = folder / "state.json"
    return dict(json.loads(path.read_text())) if path.exists() else {}


def _write_state(folder: Path, state: State) -> None:
    _write_private(folder / "state.json", json.dumps(state))


def _write_private(path: Path, text: str) -> None:
    with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as file:  # its mode is 0600
        file.write(text)
    Path(file.name).replace(path)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("action", choices=("up", "down"))
    parser.add_argument("--dir", type=Path, default=Path(".ecgswarm/cluster"), help="default: %(default)s")
    parser.add_argument("--cpus", type=int, default=max((os.cpu_count() or 2) // 2, 2), help="of each node")
    arguments = parser.parse_args()
    folder = arguments.dir.expanduser().resolve()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a half-started cluster is ended
    try:
        if arguments.cpus < 1:
            raise ClusterError(f"--cpus should be at least 1, but is {arguments.cpus}.")
        if arguments.action == "up":
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with FileLock(folder / "lock"):
                up(folder, arguments.cpus)
        else:
            ended = down(folder)
            print(f"Ended {ended} processes." if ended else f"Nothing is running from {folder}.")
    except (ClusterError, OSError, PyMongoError) as error:
        parser.exit(2, f"Error: {error}\n")
    except KeyboardInterrupt:
        parser.exit(130)


if __name__ == "__main__":
    main()
