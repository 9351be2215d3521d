"""Where a submitted job begins, on a cluster's node. Any Python 3 can run it."""

import os
import shlex
import sys
from pathlib import Path

_WORKER_COMMAND = "--python_worker_command="


def find_python() -> str:
    """The Python of Ray's workers, which need not be the first on PATH. The raylet above us names it."""
    pid = os.getppid()
    try:
        while pid > 1:
            for argument in os.fsdecode(Path(f"/proc/{pid}/cmdline").read_bytes()).split("\0"):
                if argument.startswith(_WORKER_COMMAND):
                    return shlex.split(argument[len(_WORKER_COMMAND) :])[0]
            pid = int(Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[1])
    except OSError:  # Only Linux has /proc.
        pass
    return sys.executable


def main() -> int:
    if len(sys.argv) == 1:
        python = find_python()
        os.execvp(python, [python, "-m", "orchestrator.cluster.bootstrap", "run"])
    if sys.version_info < (3, 11):  # noqa: UP036
        return _refuse(f"is version {sys.version.split()[0]}, and ecgswarm needs 3.11")
    try:
        from orchestrator.common.process import ONE_THREAD

        os.environ.update(ONE_THREAD)  # This must happen before NumPy loads.
        from orchestrator.cluster.job_driver import run_job

        return run_job()
    except ModuleNotFoundError as error:
        return _refuse(f"lacks the module '{error.name}'")


def _refuse(fault: str) -> int:
    print(f"Error: The cluster's Python ({sys.executable}) {fault}. Install ecgswarm on every node.")
    return 2


if __name__ == "__main__":
    sys.exit(main())
