import pytest

from tests.released.support import PLUGIN, unpack_samples


@pytest.fixture
def samples(tmp_path, monkeypatch):
    """A fresh copy of what the release wrote, as the working directory, with the plug-in task installed."""
    for variable in ("ECGSWARM_HOME", "ECGSWARM_STORE", "ECGSWARM_WEBHOOK", "MLFLOW_TRACKING_URI"):
        monkeypatch.delenv(variable, raising=False)
    folder = tmp_path.resolve()
    unpack_samples(folder)
    monkeypatch.chdir(folder)
    monkeypatch.syspath_prepend(PLUGIN)
    return folder
