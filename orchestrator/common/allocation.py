"""How many CPUs and how much memory this process may use, which can be far less than its machine has."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")
_MIB = 2**20


def count_cpus() -> int:
    """The least of the process's affinity, its cgroups' quotas and what Slurm has granted on this node."""
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([affinity, *_list_cpu_quotas(), *_list_slurm_cpus()])


def measure_memory() -> int:
    """In bytes, the least of the machine's memory, its cgroups' limits and what Slurm has granted here."""
    limits = [psutil.virtual_memory().total]
    for folder in _list_cgroups("memory"):
        limits += _read_numbers(folder / "memory.max") + _read_numbers(folder / "memory.limit_in_bytes")
    for_cpus = _read_variable("SLURM_MEM_PER_CPU") * min(_list_slurm_cpus(), default=count_cpus())
    # If both are set, one is inherited from a job that submitted this one, and must not starve it.
    if granted := max(_read_variable("SLURM_MEM_PER_NODE"), for_cpus):
        limits.append(granted * _MIB)
    return int(min(limits))


def _list_slurm_cpus() -> list[int]:
    on_node = _read_variable("SLURM_CPUS_ON_NODE") or _read_variable("SLURM_JOB_CPUS_PER_NODE")
    # A job's only task on a node has all of the job's CPUs there. With --exclusive those are more than it
    # asked for, and its count for each task may be inherited from a job that submitted it.
    is_only_task = "SLURM_JOB_ID" in os.environ and _read_variable("SLURM_STEP_TASKS_PER_NODE") <= 1
    per_task = 0 if on_node and is_only_task else _read_variable("SLURM_CPUS_PER_TASK")
    return [count for count in (on_node, per_task) if count]


def _read_variable(name: str) -> int:
    """The number with which a variable begins, such as 8 in '8(x2),4', or else 0."""
    found = re.match(r"[0-9]+", os.environ.get(name, ""))
    return int(found[0]) if found else 0


def _list_cpu_quotas() -> Iterator[int]:
    for folder in _list_cgroups("cpu"):
        version_2 = _read_numbers(folder / "cpu.max")
        version_1 = _read_numbers(folder / "cpu.cfs_quota_us") + _read_numbers(folder / "cpu.cfs_period_us")
        for numbers in (version_2, version_1):
            if len(numbers) == 2:
                quota, period = numbers
                yield math.ceil(quota / period)


def _list_cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of all above it. Slurm sets its limits part of the way up."""
    with suppress(OSError):  # Only Linux has cgroups.
        for line in _MEMBERSHIP.read_text(errors="replace").splitlines():
            _, controllers, path = line.split(":", 2)
            is_version_2 = not controllers
            if is_version_2 or controller in controllers.split(","):
                root = _CGROUPS if is_version_2 else _CGROUPS / controller
                group = Path(path.lstrip("/"))
                yield from (root / level for level in (group, *group.parents))


def _read_numbers(path: Path) -> list[int]:
    """The positive numbers in a cgroup's file. 'max' and -1 mean no limit, and so does an absent file."""
    try:
        return [int(word) for word in path.read_text().split() if word.isdigit() and int(word)]
    except OSError:
        return []
