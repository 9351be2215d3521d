import pytest

import ecgswarm
from tests.released.support import SAMPLES_2, unpack_samples


@pytest.fixture
def samples(tmp_path, monkeypatch):
    """A fresh copy of what commit dcb158c wrote, as the working directory."""
    for variable in ("ECGSWARM_HOME", "ECGSWARM_STORE", "ECGSWARM_WEBHOOK", "MLFLOW_TRACKING_URI"):
        monkeypatch.delenv(variable, raising=False)
    folder = tmp_path.resolve()
    unpack_samples(folder, SAMPLES_2)
    monkeypatch.chdir(folder)
    yield folder
    ecgswarm.unregister()
