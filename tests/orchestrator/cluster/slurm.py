"""A real Slurm of two nodes, in namespaces of its own: it has only loopback, and all of it ends together."""

import os
import shutil
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

from tests.orchestrator.support import Process, environment

_PROGRAMS = ("slurmctld", "slurmd", "sbatch", "munged", "ip", "unshare", "nsenter")
_UNSHARE = ["unshare", "--net", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"]

_CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/%n.pid
SlurmdSpoolDir={folder}/%n
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=sched_interval=1,batch_sched_delay=0
MessageTimeout=60
NodeName=one NodeHostname=one NodeAddr=127.0.0.2 Port=6821 CPUs=2 RealMemory=16000
NodeName=two NodeHostname=two NodeAddr=127.0.0.3 Port=6822 CPUs=2 RealMemory=16000
PartitionName=all Nodes=one,two Default=YES State=UP
"""

# The second address lets Slurm resolve loopback. The sleeper looks like another user's Ray.
_START = """
set -e
hostname localhost
ip link set lo up
ip addr add 127.0.0.2/8 dev lo
munged --force --socket=$PWD/munge.socket --key-file=$PWD/munge.key --pid-file=$PWD/munge.pid \\
  --log-file=$PWD/munge.log --seed-file=$PWD/munge.seed
slurmctld -D &
slurmd -D -N one &
slurmd -D -N two &
(exec -a bystanding/raylet sleep 3000) &
echo started
wait
"""


@dataclass(frozen=True)
class Slurm:
    process: Process
    variables: dict

    def call(self, *command, cwd=Path("/")):
        """Run one of Slurm's commands, and return what it printed."""
        first = self.process.until(lambda: psutil.Process(self.process.pid).children())[0]
        enter = ["nsenter", f"--target={first.pid}", "--net", "--uts", "--pid", "--mount", f"--wd={cwd}"]
        done = subprocess.run(
            [*enter, *map(str, command)], env=self.variables, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def describe(self, job):
        return dict(
            word.split("=", 1) for word in self.call("scontrol", "show", "job", job).split() if "=" in word
        )


@contextmanager
def serve_slurm(folder):
    variables = environment(folder, SLURM_CONF=str(folder / "slurm.conf"))
    variables["PATH"] += ":/usr/sbin:/sbin"
    if missing := [name for name in _PROGRAMS if not shutil.which(name, path=variables["PATH"])]:
        pytest.skip(f"Slurm is absent: there is no {', '.join(missing)}")
    if os.getuid() != 0 or subprocess.run([*_UNSHARE, "true"], capture_output=True).returncode:
        pytest.skip("Slurm's daemons need root, and namespaces of their own")
    (folder / "slurm.conf").write_text(_CONFIGURATION.format(folder=folder))
    (folder / "munge.key").touch(mode=0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    with Process([*_UNSHARE, "bash", "-c", _START], folder, variables) as process:
        process.until(lambda: "started" in process.stdout, "Slurm started")
        slurm = Slurm(process, variables)
        process.until(
            lambda: slurm.call("sinfo", "--noheader", "--format=%D %t") == "2 idle", "the nodes were up"
        )
        yield slurm
