"""A sweep's connection to Ray: a private one on this machine, a cluster, or the caller's own connection."""

import hashlib
import logging
import os
import secrets
import shutil
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, redirect_stdout
from pathlib import Path

from orchestrator.common.allocation import count_cpus
from orchestrator.common.console import note
from orchestrator.common.process import ONE_THREAD, set_attribute, set_variables
from orchestrator.execution import private_ray
from workers.ecg.sources.names import spell_name
from workers.errors import UserError, explain_os_errors

_LONGEST_TEMP = 14  # A socket's path may have 103 characters. Ray adds up to 68, and we add 21.

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_task_events_report_interval_ms": "0",
}


class RaySession:
    """Connects on the first call of `connect`, so that a sweep with nothing to compute starts no Ray.

    Leaving the `with` block ends a private Ray, or leaves a cluster. A connection that the caller had made
    before is used as it is, and stays open.
    """

    def __init__(self, address: str | None, cpus: int | None, owner: Path, verbose: bool) -> None:
        """`owner` is the sweep's folder, after which the scratch folder is named."""
        self._address, self._owner, self.verbose = address, owner, verbose
        self._is_borrowed = "ray" in sys.modules and sys.modules["ray"].is_initialized()
        self._is_connected = False
        self._exits, self._connection = ExitStack(), ExitStack()
        self.is_private = not address and not self._is_borrowed
        self.cpus = cpus or count_cpus()  # How many this machine gives to the sweep.
        if cpus is not None and cpus < 1:
            raise UserError(f"--cpus should be at least 1, but is {cpus}.")
        if cpus and not self.is_private:
            raise UserError(
                "--cpus sizes a Ray that the sweep starts itself, and this sweep uses a running one. "
                "Leave it out, and set search.concurrency to take only a part of the cluster."
            )
        if self._is_borrowed:
            _check_borrowed(address)
        elif address:
            check_address(address)

    def __enter__(self) -> "RaySession":
        with ExitStack() as exits:
            self.scratch = exits.enter_context(_make_scratch(self._owner))
            if not self._is_borrowed:
                exits.callback(_reread_variables)  # The caller may go on to start a Ray of their own.
                private = private_ray.make_variables(self.cpus) if self.is_private else {}
                exits.enter_context(set_variables(_QUIET | ONE_THREAD | private))
            exits.enter_context(_divert_output(self.verbose))
            self._exits = exits.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        with self._exits:
            self.disconnect()

    def connect(self) -> None:
        if self._is_connected:
            return
        if self._is_borrowed:
            note("Using the Ray that this process is connected to")
        else:
            self._open()
        self._is_connected = True

    def remove_leftovers(self) -> None:
        """Remove the scratch folders that killed drivers of this sweep left. Hold the sweep's lock first."""
        for folder in self.scratch.parent.glob(f"{self.scratch.name[:-4]}????"):
            if folder != self.scratch:
                shutil.rmtree(folder, ignore_errors=True)

    def disconnect(self) -> None:
        self._is_connected = False
        self._connection.close()

    def _open(self) -> None:
        note(f"Joining Ray at {self._address}" if self._address else "Starting Ray on this machine")
        import ray

        self._connection.callback(ray.shutdown)
        _reread_variables()
        level = logging.INFO if self.verbose else logging.CRITICAL
        logs = {"log_to_driver": self.verbose, "logging_level": level}
        with _keep_sigterm_handler(), _spell_command_line():
            if self._address:
                _join(self._address, logs)
            else:
                private_ray.start(self.scratch, self.cpus, logs)
                self._connection.enter_context(private_ray.use_waiting_workers())


@contextmanager
def _make_scratch(owner: Path) -> Iterator[Path]:
    temp = tempfile.gettempdir()
    parent = Path(temp if len(os.fsencode(temp)) <= _LONGEST_TEMP else "/tmp")
    prefix = f"ecgswarm-{hashlib.sha256(os.fsencode(owner.resolve())).hexdigest()[:7]}"
    scratch = parent / f"{prefix}{secrets.token_hex(2)}"  # The last four characters are this session's.
    with explain_os_errors(f"write to {scratch}"):
        scratch.mkdir(mode=0o700)
        (scratch / "ray_bootstrap_config.yaml").write_text("{}")
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def _divert_output(verbose: bool) -> Iterator[None]:
    """Ray prints its nodes' messages to standard output, whatever its log level."""
    with Path(os.devnull).open("w") as nowhere, redirect_stdout(sys.stderr if verbose else nowhere):
        yield


@contextmanager
def _keep_sigterm_handler() -> Iterator[None]:
    """`ray.init` installs a handler that exits at once, without a word on how to resume."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


def _spell_command_line() -> AbstractContextManager[None]:
    """Ray records the command line as the job's name, and fails on a byte of it that is not UTF-8."""
    from ray._private import utils

    line = spell_name(utils.get_entrypoint_name())
    return set_attribute(utils, "get_entrypoint_name", lambda: line)


def _reread_variables() -> None:
    """Ray keeps the settings and the token that it read first, perhaps long before in a notebook."""
    if "ray" not in sys.modules:
        return
    from ray._raylet import AuthenticationTokenLoader, Config

    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()


def _check_borrowed(address: str | None) -> None:
    import ray

    if ray.util.client.ray.is_connected():
        raise UserError(
            "This process reaches Ray through a ray:// address, and a sweep must run on one of the cluster's "
            "nodes. Use `ecgswarm submit`, or call ray.shutdown() to run on this machine."
        )
    connected_to = ray.get_runtime_context().gcs_address
    if address not in (None, "auto", connected_to):
        raise UserError(
            f"This process is connected to the Ray at {connected_to}, not {address}. "
            "Leave out the address to use that one, or call ray.shutdown() first."
        )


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
