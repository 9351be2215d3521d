"""Sweeps in a real Jupyter kernel."""

import ipaddress
import re
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from jupyter_client.manager import start_new_kernel

import ecgswarm
from tests.orchestrator.support import PATIENCE, environment, invoke, wait_until

pytestmark = pytest.mark.slow

CELLS = re.split(r"^# %%.*$", Path(__file__).with_name("notebook.py").read_text(), flags=re.MULTILINE)[1:]


@pytest.fixture
def kernel(tmp_path):
    variables = environment(tmp_path, IPYTHONDIR=str(tmp_path / "ipython"))
    manager, client = start_new_kernel(PATIENCE, cwd=str(tmp_path), env=variables)
    yield manager, client
    client.stop_channels()
    manager.shutdown_kernel(now=True)


def run_cell(client, cell):
    """Return the cell's value, by media type."""
    shown = {}
    reply = client.execute_interactive(
        cell, timeout=PATIENCE, output_hook=lambda message: shown.update(message["content"].get("data", {}))
    )
    assert reply["content"]["status"] == "ok", "\n".join(reply["content"]["traceback"])
    return shown


def list_listening(process):
    addresses = []
    for member in [process, *process.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            addresses += [one.laddr.ip for one in member.net_connections() if one.status == "LISTEN"]
    return [ipaddress.ip_address(address.removeprefix("::ffff:")) for address in addresses]


def test_sweeps_follow_each_other_and_an_interrupt_keeps_the_finished_trials(kernel, tmp_path):
    manager, client = kernel
    define, sweep, look, interrupted, afterwards = CELLS
    process = psutil.Process(manager.provisioner.pid)
    run_cell(client, define)
    without_ray = list_listening(process)
    shown = run_cell(client, sweep)
    assert "complete, 3 of 3 trials\nUnclear" in shown["text/plain"]
    assert "<table" in shown["text/html"]
    assert "<b>" not in shown["text/html"]
    run_cell(client, look)

    client.execute(interrupted, stop_on_error=False)
    wait_until(lambda: (tmp_path / "gate").exists() or client.shell_channel.msg_ready(), "the second trial")
    with_ray = list_listening(process)
    assert len(with_ray) > len(without_ray)
    assert all(address.is_loopback for address in with_ray)
    manager.interrupt_kernel()
    assert client.get_shell_msg(timeout=PATIENCE)["content"]["ename"] in ("KeyboardInterrupt", "Interrupted")
    run_cell(client, afterwards)
    wait_until(lambda: len(list_listening(process)) == len(without_ray), "the end of Ray")

    # This process has not registered the task. It can read the results, and is told why it cannot rerun.
    assert ecgswarm.results("second").best.objective == 20
    with pytest.raises(ecgswarm.UserError, match="The plug-in task 'level' is missing"):
        invoke("rerun", "second")
