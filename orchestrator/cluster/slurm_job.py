"""What infra/sweep.sbatch runs: a Ray over the job's nodes, and one sweep on it."""

import os
import secrets
import select
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from orchestrator.cluster.slurm_facts import forget_inherited_variables, name_job
from orchestrator.common.allocation import count_cpus, measure_memory
from orchestrator.common.console import fail, note, warn
from orchestrator.common.process import handle_signals
from orchestrator.common.redaction import mask_command_line
from workers.errors import UserError

REQUEUES_VARIABLE = "ECGSWARM_REQUEUES"
DEFAULT_REQUEUES = 10

_PYTHON = [sys.executable, "-P", "-m"]  # With -P, no file in the working directory hides a package.
_NODE = [*_PYTHON, "orchestrator.cluster.slurm_node"]
_START_SECONDS = 600
_STOP_SECONDS = 60
_LEAST_GIB_A_CPU = 1.5


class _TimeIsUp(BaseException):
    """Slurm has given notice of the time limit."""


def run_batch(arguments: list[str]) -> int:
    """Run `ecgswarm sweep` with these arguments, and return the job's exit status."""
    if "SLURM_JOB_ID" not in os.environ:
        raise UserError("This is not a Slurm job. Start it with: sbatch infra/sweep.sbatch SWEEP --data PATH")
    if any(argument.partition("=")[0] in ("--address", "--cpus") for argument in arguments):
        raise UserError("Leave out --address and --cpus: the job starts a Ray on all that sbatch asked for.")
    requeues = _read_requeues()
    forget_inherited_variables()
    _warn_of_little_memory()
    # srun hands the variables to the other nodes, so the token is in no file and on no command line.
    os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
    os.environ.pop("RAY_ADDRESS", None)
    signal.signal(signal.SIGUSR1, _give_notice)
    try:
        with handle_signals(), _start_ray() as address:
            return _run_sweep([*arguments, "--address", address])
    except _TimeIsUp:
        return _requeue(requeues)


def _warn_of_little_memory() -> None:
    """The script asks for none, since sbatch would refuse a user's --mem beside its --mem-per-cpu."""
    gib = measure_memory() / count_cpus() / 2**30
    if gib < _LEAST_GIB_A_CPU:
        warn(
            f"The job has {gib:.1f} GiB of memory for each CPU. If it runs out, give sbatch --mem-per-cpu=2G."
        )


def _give_notice(*_: object) -> None:
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    raise _TimeIsUp


def _read_requeues() -> int:
    text = os.environ.get(REQUEUES_VARIABLE) or str(DEFAULT_REQUEUES)
    if not text.isdecimal():
        raise UserError(f"{REQUEUES_VARIABLE} should be a whole number, but is '{text}'.")
    return int(text)


@contextmanager
def _start_ray() -> Iterator[str]:
    """Yield the head's address once every node has joined."""
    others = int(os.environ["SLURM_JOB_NUM_NODES"]) - 1
    with ExitStack() as stack:
        address = stack.enter_context(_start_nodes(_NODE, 1))
        if others:
            stack.enter_context(_start_nodes([*_make_srun(others), *_NODE, address], others))
        note(f"Ray runs on {os.environ['SLURM_JOB_NODELIST']}, with its head at {address}")
        yield address


def _make_srun(count: int) -> list[str]:
    command = ["srun", f"--nodes={count}", f"--ntasks={count}", "--ntasks-per-node=1", "--export=ALL"]
    command += [f"--exclude={os.environ['SLURMD_NODENAME']}"]
    command += ["--kill-on-bad-exit=0", "--wait=0"]  # If one node's Ray ends, the others go on.
    return [*command, "--whole"]


@contextmanager
def _start_nodes(command: list[str], count: int) -> Iterator[str]:
    """Yield the address that the nodes print once they are up. They end with the block or this process."""
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as nodes:
        assert nodes.stdin and nodes.stdout
        try:
            yield _read_lines(nodes.stdout.fileno(), count)[-1]
        finally:
            nodes.stdin.close()
            _wait_or_kill(nodes)


def _read_lines(pipe: int, count: int) -> list[str]:
    deadline = time.monotonic() + _START_SECONDS
    received = b""
    while received.count(b"\n") < count:
        has_news = select.select([pipe], [], [], max(deadline - time.monotonic(), 0))[0]
        more = os.read(pipe, 4096) if has_news else b""
        if not more:
            missing = count - received.count(b"\n")
            raise UserError(f"Ray did not start on {missing} of the job's nodes.")
        received += more
    return received.decode().splitlines()


def _run_sweep(arguments: list[str]) -> int:
    sweep = subprocess.Popen([*_PYTHON, "orchestrator", "sweep", *arguments], stdin=subprocess.DEVNULL)
    try:
        status = sweep.wait()
    finally:
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # A sweep that has ended needs no second turn.
        sweep.terminate()
        _wait_or_kill(sweep)
    return status if status >= 0 else 128 - status


def _wait_or_kill(process: subprocess.Popen[bytes]) -> None:
    try:
        process.wait(_STOP_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _requeue(most: int) -> int:
    job, done = name_job(), int(os.environ.get("SLURM_RESTART_COUNT", "0"))
    if done < most:
        note(f"The time limit is near, so the job {job} goes back into the queue.")
        if subprocess.run(["scontrol", "requeue", job]).returncode == 0:
            return 0
        reason = "Slurm would not requeue the job"
    else:
        reason = f"the job has been requeued {done} times ({REQUEUES_VARIABLE}={most})"
    raise UserError(
        f"The time limit is near, and {reason}. Repeat the sbatch command, and the sweep goes on."
    )


def main() -> int:
    mask_command_line()
    try:
        return run_batch(sys.argv[1:])
    except UserError as error:
        fail(str(error))
        return 2
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
