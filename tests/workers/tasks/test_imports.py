"""Every actor of a sweep, and `ecgswarm settings`, loads a task. What a task may never use must wait."""

import subprocess
import sys

SLOW_TO_LOAD = {"matplotlib", "pandas", "scipy.signal", "scipy.stats", "sklearn", "torch", "wfdb"}
LOAD_ALL = """
import sys
from workers.tasks import load_task, task_names
for name in task_names():
    load_task(name)
print(*sys.modules)
"""


def test_loading_the_tasks_loads_no_library_that_takes_a_second():
    loaded = set(subprocess.check_output([sys.executable, "-c", LOAD_ALL], text=True).split())
    assert "workers.tasks.identify.task" in loaded
    assert not loaded & SLOW_TO_LOAD
