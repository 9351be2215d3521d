"""What Slurm itself says of a job and its nodes. A job's variables may be inherited from another job."""

import ipaddress
import os
import re
import socket
import subprocess
from contextlib import suppress

from workers.errors import UserError

# Each node gives Ray all that the job has there, so none of these may narrow or bind a step.
_STEP_VARIABLES = re.compile(
    r"S(?:LURM|RUN)_(?:CPUS_PER_TASK|TRES_PER_TASK|CPU_BIND.*|STEP_?ID|STEP_.*|EXACT)"
)
_MEMORY_VARIABLES = {"SLURM_MEM_PER_CPU": "MinMemoryCPU", "SLURM_MEM_PER_NODE": "MinMemoryNode"}
_ARRAY_VARIABLES = {"SLURM_ARRAY_JOB_ID": "ArrayJobId", "SLURM_ARRAY_TASK_ID": "ArrayTaskId"}
_ANY_PORT = 9


def forget_inherited_variables() -> None:
    """sbatch hands on all its variables, and Slurm replaces only those that apply to the new job."""
    for name in filter(_STEP_VARIABLES.fullmatch, list(os.environ)):
        del os.environ[name]
    job_id = os.environ["SLURM_JOB_ID"]
    job = next((job for job in _show("job", job_id) if job.get("JobId") == job_id), None)
    if job is None:
        return
    os.environ["SLURM_RESTART_COUNT"] = job.get("Restarts", os.environ.get("SLURM_RESTART_COUNT", "0"))
    for name, field in (_MEMORY_VARIABLES | _ARRAY_VARIABLES).items():
        if field not in job or (name in _MEMORY_VARIABLES and job[field] == "0"):
            os.environ.pop(name, None)


def name_job() -> str:
    """The last task of an array has the array's own id, which to scontrol means every task."""
    array, task = (os.environ.get(name) for name in _ARRAY_VARIABLES)
    return f"{array}_{task}" if array and task else os.environ["SLURM_JOB_ID"]


def name_node() -> str:
    return os.environ.get("SLURMD_NODENAME") or socket.gethostname()


def find_address() -> str:
    """The address at which the job's other nodes reach this one.

    It is the one that Slurm uses, since Ray would guess one from the route to the internet. But Debian's
    /etc/hosts gives a machine's own name the address 127.0.1.1, and then the route to another node tells.
    """
    nodes = _show("node", os.environ.get("SLURM_JOB_NODELIST") or name_node())
    hosts = {node["NodeName"]: node["NodeAddr"] for node in nodes if {"NodeName", "NodeAddr"} <= set(node)}
    host = hosts.pop(name_node(), socket.gethostname())
    try:
        address = socket.gethostbyname(host)
    except OSError as error:
        raise UserError(f"The node {name_node()} cannot look up its own address, {host}: {error}.") from error
    if _is_loopback(address):
        for other in hosts.values():
            with suppress(OSError):
                if not _is_loopback(peer := socket.gethostbyname(other)):
                    return _find_address_towards(peer)
    return address


def _is_loopback(address: str) -> bool:
    return ipaddress.ip_address(address).is_loopback


def _find_address_towards(peer: str) -> str:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((peer, _ANY_PORT))  # This only picks a route. Nothing is sent.
        return str(probe.getsockname()[0])


def _show(kind: str, name: str) -> list[dict[str, str]]:
    """The fields of each job or node that has this name. There are none if Slurm does not answer."""
    try:
        shown = subprocess.run(
            ["scontrol", "show", kind, name], capture_output=True, text=True, errors="replace"
        )
    except OSError:
        return []
    records = re.split(r"^(?=JobId=|NodeName=)", shown.stdout, flags=re.MULTILINE)
    # The first use of a field counts, since a later one may be part of a command or a comment.
    return [dict(reversed(re.findall(r"(?<!\S)(\w+)=(\S*)", record))) for record in records if record]
