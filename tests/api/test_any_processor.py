"""Each task's defaults give the same numbers when NumPy, BLAS and Numba take an older processor's paths."""

import platform
from pathlib import Path

import pytest

from orchestrator.execution.rerun import agree
from orchestrator.tracking.writer import flatten
from tests.orchestrator.support import ecgswarm

OLD_PROCESSOR = {
    "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX512_ICL",
    "OPENBLAS_CORETYPE": "Nehalem",
    "NUMBA_CPU_NAME": "generic",
}
RECORDS = {
    "anomaly": ["mitdb", "100", "106", "119", "200", "208", "233"],
    "classify": ["mitdb", "100", "106", "119", "200", "208", "209"],
    "locate": ["mitdb", "100", "209", "200", "220"],
    "rhythm": ["mitdb", "106", "201", "203", "200", "210"],
}

pytestmark = pytest.mark.skipif(platform.machine() != "x86_64", reason="the switches are those of x86")


def gather(shared, task):
    if task == "identify":
        return shared / "data" / "ecgiddb"
    database, *records = RECORDS[task]
    Path("data").mkdir()
    for record in records:
        for file in (shared / "data" / database).glob(f"{record}.*"):
            Path("data", file.name).symlink_to(file)
    return "data"


@pytest.mark.parametrize("task", ["identify", *RECORDS])
def test_the_numbers_do_not_depend_on_the_processor(task, shared, tmp_path):
    command = ["run", task, "--data", gather(shared, task), "--json", "--home"]

    def measure(home, **variables):
        with ecgswarm(tmp_path, *command, home, **variables) as process:
            leaves = flatten(process.json())
        return {".".join(path): value for path, value in leaves if not {"seconds", "times"} & set(path)}

    old, new = measure("old", **OLD_PROCESSOR), measure("new")
    assert old.keys() == new.keys()
    assert {key: (old[key], new[key]) for key in new if not agree(old[key], new[key], 1e-5)} == {}
