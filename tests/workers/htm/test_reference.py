"""The kernels that sweeps use, against traces recorded from htm.core 2.2.0."""

import numpy as np
import pytest

from workers.htm.engines import make_memory, make_pooler
from workers.htm.interface import MemoryConfig, PoolerConfig
from workers.htm.sdr import pack


@pytest.mark.parametrize(("name", "strength"), [("pooler", 0), ("pooler_boosted", 2)])
def test_pooler_reproduces_every_step(shared, name, strength):
    trace = np.load(shared / "reference" / f"{name}.npz")
    pooler = make_pooler(
        PoolerConfig(
            (512,), (256,), 16, increment=4 / 64, decrement=1 / 64, boost_strength=strength, duty_period=200
        )
    )
    pooler.restore({**pooler.state(), "permanences": np.where(trace["potential"], trace["initial"], np.nan)})

    np.testing.assert_array_equal(pooler.compute(pack(trace["inputs"]), learn=True), trace["active"])
    state = pooler.state()
    np.testing.assert_array_equal(state["permanences"], np.where(trace["potential"], trace["final"], np.nan))
    np.testing.assert_allclose(state["boost_factors"], trace["boost_factors"], rtol=2e-7)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("name", "cells", "last"), [("one_cell", 1, 0), ("eight_cells", 8, 1)])
def test_memory_reproduces_every_anomaly_score(shared, name, cells, last, seed):
    trace = np.load(shared / "reference" / "memory.npz")
    config = MemoryConfig(
        512,
        cells,
        activation_threshold=12,
        min_threshold=8,
        new_synapses=16,
        initial=0.25,
        increment=0.125,
        decrement=0.0625,
        punishment=0.03125,
        max_segments=32,
        max_synapses=32,
        seed=seed,
    )
    resets = trace["stream"][:, 0] < 0

    scores = make_memory(config).compute(trace["stream"], learn=True, resets=resets).anomaly[~resets]

    for expected in np.atleast_2d(trace[name]):
        np.testing.assert_array_equal(scores, expected[~resets])
    assert scores[-1] == last
