import os
import subprocess
import sys

import psutil
import pytest

from orchestrator.common import allocation
from orchestrator.common.allocation import count_cpus, measure_memory

MIB = 2**20


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A machine of 64 CPUs outside Slurm. Returns a function that puts this process into cgroups."""
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(allocation, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(allocation, "_CGROUPS", tmp_path)

    def join(membership, files):
        for name, text in (files | {"membership": membership}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return join


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no CPU affinity")
def test_a_process_that_is_bound_to_one_core_counts_one():
    code = f"import os; os.sched_setaffinity(0, [{min(os.sched_getaffinity(0))}])\n"
    code += "from orchestrator.common.allocation import count_cpus; print(count_cpus())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "1\n"


def test_without_limits_the_whole_machine_counts(machine):
    assert (count_cpus(), measure_memory()) == (64, psutil.virtual_memory().total)


def test_a_version_2_limit_counts_wherever_it_is_set_above_the_process(machine):
    files = {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}
    machine("0::/job/step", files | {"job/memory.max": 100 * MIB, "job/step/memory.max": "max"})
    assert (count_cpus(), measure_memory()) == (3, 100 * MIB)


def test_a_container_sees_its_version_1_limits_at_the_root(machine):
    files = {"cpu/cpu.cfs_quota_us": 50000, "cpu/cpu.cfs_period_us": 100000}
    files |= {"memory/memory.limit_in_bytes": 200 * MIB}
    machine("4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc\n0::/", files)
    assert (count_cpus(), measure_memory()) == (1, 200 * MIB)
    machine("2:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": -1})
    assert count_cpus() == 64


@pytest.mark.parametrize(
    ("variables", "cpus", "mib"),
    [
        ({"CPUS_ON_NODE": "8", "MEM_PER_NODE": "300"}, 8, 300),
        ({"CPUS_ON_NODE": "8", "CPUS_PER_TASK": "4", "MEM_PER_CPU": "50"}, 4, 200),
        ({"JOB_ID": "1", "CPUS_ON_NODE": "16", "CPUS_PER_TASK": "4", "MEM_PER_CPU": "50"}, 16, 800),
        ({"JOB_ID": "1", "CPUS_ON_NODE": "8", "CPUS_PER_TASK": "1", "STEP_TASKS_PER_NODE": "1(x2)"}, 8, None),
        ({"JOB_ID": "1", "CPUS_ON_NODE": "8", "CPUS_PER_TASK": "2", "STEP_TASKS_PER_NODE": "4"}, 2, None),
        ({"JOB_ID": "1", "CPUS_ON_NODE": "8", "MEM_PER_CPU": "50", "MEM_PER_NODE": "10"}, 8, 400),
        ({"JOB_CPUS_PER_NODE": "6(x2),4", "MEM_PER_NODE": "0"}, 6, None),
        ({"CPUS_ON_NODE": "128", "CPUS_PER_TASK": "many"}, 64, None),
    ],
)
def test_slurms_grant_counts_even_where_nothing_enforces_it(machine, monkeypatch, variables, cpus, mib):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert (count_cpus(), measure_memory()) == (cpus, mib * MIB if mib else psutil.virtual_memory().total)
