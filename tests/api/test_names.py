"""The names that `ecgswarm` offers."""

import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import ecgswarm

DOCS = Path(__file__).resolve().parents[2] / "docs"


def test_every_name_exists_and_is_documented():
    text = (DOCS / "python-api.md").read_text() + (DOCS / "plugins.md").read_text()
    for module in (ecgswarm, ecgswarm.tasks):
        for name in module.__all__:
            assert callable(getattr(module, name)) != name.isupper()
            assert f"`{name}" in text, name
    assert set(ecgswarm.__all__) == set(ecgswarm._MODULES)
    assert ecgswarm.__version__ == version("ecgswarm")


def test_importing_loads_no_large_library():
    code = "import sys, ecgswarm; print(*{'numpy', 'pandas', 'ray', 'sklearn', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
