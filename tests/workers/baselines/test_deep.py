import os
from importlib.util import find_spec

import numpy as np
import pytest

from workers.baselines.registry import make_model

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not find_spec("torch") and not os.environ.get("CI"), reason="PyTorch, of the deep extra, is absent"
    ),
]

QUICK = {"hidden_units": 16, "epochs": 8, "batch_size": 16, "learning_rate": 0.02}


def make_bumps(seed, samples=40):
    """Two channels. The class says which has a bump, and which way."""
    random = np.random.default_rng(seed)
    labels = random.integers(3, size=96)
    rows = random.normal(0, 0.1, (len(labels), 2, samples)).astype(np.float32)
    rows[np.arange(len(labels)), labels % 2, : samples // 2] += np.where(labels == 2, -1, 1)[:, None]
    return rows.reshape(len(labels), -1), labels


@pytest.mark.parametrize("name", ["cnn", "cnn2d", "autoencoder", "lstm", "neural_ode"])
def test_each_network_learns_and_repeats_itself(name):
    first, second = (make_model(name, QUICK | {"channels": 2}, {}).fit(*make_bumps(0)) for _ in range(2))
    rows, labels = make_bumps(1)
    assert first.score(rows, labels) > 0.95
    assert np.array_equal(first.predict_proba(rows), second.predict_proba(rows))


def test_a_class_of_weight_zero_is_not_learned():
    rows, labels = make_bumps(0)
    model = make_model("cnn", QUICK, {}).fit(rows, labels, sample_weight=labels != 1)
    assert set(model.predict(rows)) == {0, 2}


def test_the_encoder_learns_without_labels_and_then_stays_frozen():
    rows, labels = make_bumps(0)
    one, other = (
        make_model("autoencoder", QUICK, {}).fit(rows, own).network_ for own in (labels, labels[::-1])
    )
    assert all(a.equal(b) for a, b in zip(one[0].parameters(), other[0].parameters(), strict=True))
    assert not one[1].weight.equal(other[1].weight)
