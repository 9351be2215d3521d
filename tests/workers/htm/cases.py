"""Configurations and inputs that several test modules share."""

import math

import numpy as np
from hypothesis import strategies as st

from tests.workers.htm.plain import pad
from workers.htm.interface import MemoryConfig, PoolerConfig
from workers.htm.topology import lay_out_fields

seeds = st.integers(0, 2**31 - 1)


@st.composite
def pooler_configs(draw, layouts=("groups", "line", "sheet"), inhibitions=("global", "local")):
    layout = draw(st.sampled_from(layouts))
    if layout == "sheet":
        inputs = draw(st.tuples(st.integers(1, 24), st.integers(1, 19)))
        columns = draw(st.tuples(st.integers(1, 9), st.integers(1, 8)))
    else:
        inputs, columns = (draw(st.integers(1, 700)),), (draw(st.integers(1, 100)),)
    shape = {"column_shape": columns, "active": draw(st.integers(1, math.prod(columns)))}
    if layout == "groups":
        groups = draw(st.integers(2, 4))
        shape = {
            "column_shape": (columns[0] * groups,),
            "active": shape["active"] * groups,
            "groups": groups,
            "field_bits": draw(st.none() | st.integers(1, inputs[0])),
            "field_step": draw(st.integers(1, 70)),
        }
    else:
        shape["inhibition"] = draw(st.sampled_from(inhibitions))
    return PoolerConfig(
        inputs,
        **shape,
        potential_radius=draw(st.sampled_from([None, 0, 2, 5, 40])),
        potential_share=draw(st.sampled_from([1.0, 0.5, 0.13])),
        stimulus_threshold=min(draw(st.sampled_from([0, 1, 3])), inputs[0]),
        increment=draw(st.sampled_from([0.02, 0.1, 0.25])),
        decrement=draw(st.sampled_from([0.02, 0.008, 0.25])),
        connected=draw(st.sampled_from([0.5, 0.1])),
        boost_strength=draw(st.sampled_from([0.0, 1.0, 10.0])),
        duty_period=draw(st.sampled_from([1000, 7])),
        wrap=layout != "groups" and draw(st.booleans()),
        seed=draw(seeds),
    )


@st.composite
def memory_configs(draw):
    threshold = draw(st.integers(1, 3))
    return MemoryConfig(
        columns=draw(st.integers(8, 20)),
        cells=draw(st.integers(1, 4)),
        activation_threshold=threshold + draw(st.integers(0, 1)),
        min_threshold=threshold,
        new_synapses=draw(st.integers(3, 7)),
        initial=draw(st.sampled_from([0.3, 0.21, 0.6])),
        increment=draw(st.sampled_from([0.1, 0.3])),
        decrement=draw(st.sampled_from([0.1, 0.02, 0.3])),
        punishment=draw(st.sampled_from([0.0, 0.05, 0.3])),
        max_segments=draw(st.sampled_from([1, 2, 255])),
        max_synapses=draw(st.sampled_from([3, 6, 255])),
        seed=draw(seeds),
    )


def draw_inputs(config, rows, density=0.3):
    return np.random.default_rng(config.seed).random((rows, math.prod(config.input_shape))) < density


def draw_stream(config, steps):
    """Six patterns, mostly in order, sometimes with columns missing. Returns columns and resets."""
    random = np.random.default_rng(config.seed)
    patterns = np.sort([random.choice(config.columns, 5, replace=False) for _ in range(6)])
    order = np.cumsum(np.where(random.random(steps) < 0.8, 1, random.integers(6, size=steps))) % 6
    rows = [
        row[random.random(5) < random.choice([1, 0.6, 0], p=[0.8, 0.18, 0.02])] for row in patterns[order]
    ]
    return pad(rows, 5), random.random(steps) < 0.05


def spread_permanences(pooler):
    """A pooler's permanences as columns by input bits."""
    fields, stored = lay_out_fields(pooler.config), pooler.state()["permanences"]
    dense = np.full((len(stored), math.prod(pooler.config.input_shape)), np.nan, np.float32)
    columns, slots = np.nonzero(~np.isnan(stored))
    dense[columns, (fields.start[columns] + slots) % dense.shape[1]] = stored[columns, slots]
    return dense


def assert_same_state(first, second):
    np.testing.assert_equal(first.state(), second.state())
