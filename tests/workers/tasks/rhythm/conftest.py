import numpy as np
import pytest

import ecgswarm

COHORT = "synthetic:subjects=6,recordings=1,seconds=240,ectopic=0.05,af=0.4"


@pytest.fixture(scope="session")
def cohort():
    """Six synthetic subjects' beats and episodes, without their signals."""
    return [
        ecgswarm.Recording(
            np.empty((0, one.signal.shape[1])),
            fs=one.fs,
            subject=one.subject,
            name=one.name,
            labels=one.labels,
            episodes=one.episodes,
            synthetic=True,
        )
        for one in ecgswarm.read_recordings(COHORT)
    ]


@pytest.fixture(scope="session")
def run(tmp_path_factory, cohort):
    """Runs share a store, so the rivals are tuned once for the cohort."""
    home = tmp_path_factory.mktemp("rhythm")

    def run(settings=None, data=cohort, **options):
        return ecgswarm.run("rhythm", data=data, settings=settings, home=home, **options)

    return run


@pytest.fixture(scope="session")
def trained(run, tmp_path_factory):
    """The default run's metrics, its saved model, and its predictions."""
    folder = tmp_path_factory.mktemp("trained")
    metrics = run(save=folder / "af.model", predictions=folder / "beats.csv")
    return metrics, folder / "af.model", folder / "beats.csv"


@pytest.fixture(scope="session")
def model(trained):
    return ecgswarm.load_model(trained[1])
