import os
import socket

import pytest

from orchestrator.cluster import slurm_facts


@pytest.fixture
def scontrol(tmp_path, monkeypatch):
    """Returns a function that sets what scontrol prints, and the job's variables."""
    monkeypatch.setattr(os, "environ", {"SLURM_JOB_ID": "7", "SLURMD_NODENAME": "one"})
    monkeypatch.setenv("PATH", str(tmp_path))

    def answer(text, **variables):
        os.environ.update({f"SLURM_{name}": value for name, value in variables.items()})
        (tmp_path / "scontrol").write_text(f"#!/bin/sh\necho '{text}'\n")
        (tmp_path / "scontrol").chmod(0o700)

    return answer


@pytest.mark.parametrize(
    ("shown", "name"),
    [
        ("JobId=8 ArrayJobId=7 ArrayTaskId=0\n\nJobId=7 ArrayJobId=7 ArrayTaskId=1\n MinMemoryCPU=2G", "7_1"),
        ("JobId=7 JobName=submitted-by-a-task\n MinMemoryCPU=2G", "7"),
    ],
)
def test_what_was_inherited_from_another_job_is_forgotten(scontrol, shown, name):
    inherited = {"MEM_PER_NODE": "100", "CPUS_PER_TASK": "1", "CPU_BIND_LIST": "0x1", "STEP_ID": "0"}
    scontrol(shown, ARRAY_JOB_ID="7", ARRAY_TASK_ID="1", MEM_PER_CPU="2048", **inherited)
    slurm_facts.forget_inherited_variables()
    assert (slurm_facts.name_job(), os.environ["SLURM_MEM_PER_CPU"]) == (name, "2048")
    assert not [name for name in inherited if f"SLURM_{name}" in os.environ]


@pytest.mark.parametrize(
    ("own", "other", "expected"),
    [
        ("192.0.2.1", "192.0.2.2", "192.0.2.1"),
        ("127.0.1.1", "192.0.2.2", "towards 192.0.2.2"),
        ("127.0.0.2", "127.0.0.3", "127.0.0.2"),
    ],
)
def test_a_node_advertises_loopback_only_to_its_own_machine(scontrol, monkeypatch, own, other, expected):
    scontrol("NodeName=one\n NodeAddr=a\n\nNodeName=two\n NodeAddr=b", JOB_NODELIST="one,two")
    monkeypatch.setattr(socket, "gethostbyname", {"a": own, "b": other}.get)
    monkeypatch.setattr(slurm_facts, "_find_address_towards", "towards {}".format)
    assert slurm_facts.find_address() == expected


def test_the_route_gives_this_machines_own_address():
    assert slurm_facts._find_address_towards("127.0.0.3") == "127.0.0.1"
