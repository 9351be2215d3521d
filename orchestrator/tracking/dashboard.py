"""Serving MLflow's dashboard on loopback."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path

import psutil

from orchestrator.common.process import end_processes
from orchestrator.tracking import dashboard_app
from orchestrator.tracking.client import PRIVATE, Tracking
from workers.errors import UserError

HOST = "127.0.0.1"
FIRST_PORT = 5000
_START_SECONDS = 300
_APP = "ecgswarm-dashboard"


def choose_port(wanted: int | None) -> int:
    """The wanted port, or by default the first free one from 5000."""
    for port in range(FIRST_PORT, FIRST_PORT + 100) if wanted is None else [wanted]:
        with socket.socket() as probe, suppress(OSError):
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((HOST, port))
            return port
    raise UserError(f"Port {wanted or FIRST_PORT} is in use or not allowed. Choose another with --port.")


@contextmanager
def serve_dashboard(tracking: Tracking, port: int, verbose: bool) -> Iterator[subprocess.Popen[bytes]]:
    """Yield the server's process once it answers, and end it afterwards."""
    command = [sys.executable, "-m", "mlflow", "server", "--host", HOST, "--port", str(port)]
    command += ["--workers", "1", "--app-name", _APP]
    command += ["--no-serve-artifacts", "--default-artifact-root", tracking.artifacts.as_uri()]
    variables = {
        "MLFLOW_BACKEND_STORE_URI": tracking.uri,
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "MLFLOW_ENABLE_AI_GATEWAY": "false",
    }
    with tempfile.TemporaryFile() as log, tempfile.TemporaryDirectory() as folder:
        variables["PYTHONPATH"] = _offer_app(Path(folder))
        output = sys.stderr if verbose else log
        server = subprocess.Popen(command, env=os.environ | PRIVATE | variables, stdout=output, stderr=output)
        try:
            with tracking.reaching() as client:  # This reports a broken database while the server loads.
                client.search_experiments(max_results=1)
            deadline = time.monotonic() + _START_SECONDS
            while not _answers(port):
                if server.poll() is not None or time.monotonic() > deadline:
                    log.seek(0)
                    last = " ".join(log.read().decode(errors="replace").splitlines()[-3:])
                    raise UserError(f"MLflow's server did not start. {last} --verbose shows its log.")
                time.sleep(0.3)
            yield server
        finally:
            if server.poll() is None:
                end_processes([psutil.Process(server.pid)])


def _offer_app(folder: Path) -> str:
    """Return a PYTHONPATH on which MLflow finds our app. It takes one only from an entry point."""
    about = folder / "ecgswarm_dashboard-0.dist-info"
    about.mkdir()
    (about / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {_APP}\nVersion: 0\n")
    (about / "entry_points.txt").write_text(f"[mlflow.app]\n{_APP} = {dashboard_app.__name__}:create_app\n")
    return os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))


def _answers(port: int) -> bool:
    connection = HTTPConnection(HOST, port, timeout=5)
    try:
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False
    finally:
        connection.close()
