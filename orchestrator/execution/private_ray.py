"""Starting a Ray that serves one sweep: on loopback, and without the parts that only a cluster needs."""

import importlib
import os
import secrets
import site
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from orchestrator.common.allocation import measure_memory
from orchestrator.common.console import note
from orchestrator.common.process import end_children_on_error, set_attribute, set_variables
from workers.errors import UserError

_LOOPBACK = "127.0.0.1"
_STARTS = 3
_OBJECT_STORE_SHARE = 0.3  # This is Ray's own default.
_LEAST_OBJECT_STORE = 80 * 2**20


def make_variables(cpus: int) -> dict[str, str]:
    return {
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_enable_metrics_collection": "0",
        "RAY_CHDIR_TO_TRIAL_DIR": "0",
        # Otherwise Ray ends its waiting workers when a team reserves the CPUs, just before they are needed.
        "RAY_num_workers_soft_limit": str(cpus),
        # Otherwise a second's worth of used messages piles up in the object store.
        "RAY_free_objects_period_milliseconds": "0",
        # On one machine, a slow answer only means that it is busy.
        "RAY_agent_register_timeout_ms": "300000",
        "RAY_worker_register_timeout_seconds": "300",
        "RAY_health_check_failure_threshold": "60",
    }


@contextmanager
def _keep_to_loopback() -> Iterator[None]:
    """Make Ray take the loopback address, and look for no route out.

    The processes that it starts read the variable. This process read it when Ray was imported.
    """
    from ray._private import ray_constants

    with (
        set_attribute(ray_constants, "ENABLE_RAY_CLUSTER", False),
        set_variables({"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}),
    ):
        yield


@contextmanager
def _start_few_processes(wants_logs: bool) -> Iterator[None]:
    """Leave out the Python processes that a sweep never asks anything. `ray.init` has no options for that."""
    from ray._private import node, utils

    class LeanNode(node.Node):
        def start_monitor(self) -> None:
            """This is the autoscaler's process."""

        def start_api_server(self, **options: Any) -> None:
            """With no dashboard, it only gathers usage statistics."""

        def start_log_monitor(self) -> None:
            if wants_logs:
                super().start_log_monitor()

        def start_raylet(self, *arguments: Any, **options: Any) -> None:
            # Where the dashboard's packages are missing, Ray starts an agent that loads none of them.
            with set_attribute(utils, "get_dashboard_dependency_error", ImportError):
                super().start_raylet(*arguments, **options)
            importlib.import_module("ray.tune")  # This process would only wait for the node meanwhile.

    with set_attribute(node, "Node", LeanNode):
        yield


@contextmanager
def use_waiting_workers() -> Iterator[None]:
    """Let Tune's actors take the worker processes that Ray has started in advance.

    An actor with variables of its own needs a new process. Here, every process inherits the driver's anyway.
    """
    from ray.tune.execution import class_cache

    with (
        set_attribute(class_cache, "DEFAULT_ENV_VARS", {}),
        set_attribute(class_cache, "ENV_VARS_TO_PROPAGATE", set()),
    ):
        yield


def start(scratch: Path, cpus: int, logs: dict[str, int]) -> None:
    import ray

    # With a bootstrap file in its home, Ray does not ask cloud metadata addresses where it runs.
    home = {
        "HOME": str(scratch),
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
    }
    for tries_left in reversed(range(_STARTS)):
        try:
            with (
                set_variables(home),
                _keep_to_loopback(),
                _start_few_processes(wants_logs=bool(logs["log_to_driver"])),
                end_children_on_error(),
            ):
                ray.init(
                    address="local",
                    num_cpus=cpus,
                    num_gpus=0,
                    resources={"TPU": 0},  # Stated, so that Ray does not go looking.
                    include_dashboard=False,
                    _node_ip_address=_LOOPBACK,
                    _temp_dir=str(scratch),
                    **_share_out_memory(),
                    **logs,
                )
            return
        except Exception as error:  # Ray raises a plain one when its fixed 30 s run out on a crowded machine.
            if not tries_left:
                raise UserError(
                    f"Ray did not start in {_STARTS} tries ({str(error).rstrip('.')}). "
                    "The machine may be too busy: try again, with --verbose to see Ray's log."
                ) from error
            ray.shutdown()
            note("Ray did not start; trying again")


def _share_out_memory() -> dict[str, int]:
    """Divide the allocation between the actors and the object store, which Ray sizes by the whole machine."""
    from ray._common.utils import get_system_memory
    from ray._private.utils import resolve_object_store_memory

    allowed = measure_memory()
    if allowed >= get_system_memory():
        return {}
    object_store = min(resolve_object_store_memory(allowed), int(allowed * _OBJECT_STORE_SHARE))
    object_store = max(object_store, _LEAST_OBJECT_STORE)
    return {"object_store_memory": object_store, "_memory": max(allowed - object_store, 1)}
