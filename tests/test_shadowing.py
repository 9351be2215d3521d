import subprocess
import sys

import pytest


@pytest.mark.parametrize("file", ["workers.py", "workers/__init__.py", "orchestrator.py"])
def test_import_names_the_users_file_that_hides_a_package(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).touch()
    done = subprocess.run(
        [sys.executable, "-c", "import ecgswarm"], cwd=tmp_path, capture_output=True, text=True
    )
    assert f"ImportError: {tmp_path / file} hides ecgswarm's own package" in done.stderr
