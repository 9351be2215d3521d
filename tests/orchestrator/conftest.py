import pytest

from tests.orchestrator.support import plug_in


@pytest.fixture(scope="module")
def scripted(tmp_path_factory):
    """The scripted task, plugged into this process."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(plug_in(tmp_path_factory.mktemp("plugin")))
        for name in ("ECGSWARM_HOME", "ECGSWARM_STORE", "MLFLOW_TRACKING_URI"):
            patch.delenv(name, raising=False)
        yield
