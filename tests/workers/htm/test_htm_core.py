"""The htm.core engine, and the built-in engine against the real library."""

import importlib.util
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings

from tests.workers.htm.cases import assert_same_state, draw_inputs, draw_stream, pooler_configs
from workers.errors import UserError
from workers.htm.engines import check_engine, make_memory, make_pooler
from workers.htm.interface import MemoryConfig, PoolerConfig
from workers.htm.sdr import pack

needs_library = pytest.mark.skipif(not importlib.util.find_spec("htm"), reason="htm.core is not installed")
POOLER = PoolerConfig((200,), (50,), 6, groups=2, field_bits=150, potential_share=0.5, boost_strength=1)
MEMORY = MemoryConfig(40, 1, activation_threshold=4, min_threshold=3, new_synapses=5, initial=0.3)


@pytest.mark.parametrize(("make", "config"), [(make_pooler, POOLER), (make_memory, MEMORY)])
def test_an_absent_library_is_named_and_nothing_stands_in(monkeypatch, make, config):
    monkeypatch.setitem(sys.modules, "htm.bindings.sdr", None)
    with pytest.raises(UserError, match=r"needs the htm\.core library.*github\.com/htm-community/htm\.core"):
        make(config, "htm.core")


def test_what_it_cannot_do_is_refused_by_name():
    wide = PoolerConfig((70_000,), (10,), 1)
    check_engine("builtin", wide, MEMORY, saving=True)
    with pytest.raises(UserError, match="field_bits or potential_radius"):
        check_engine("htm.core", wide)
    with pytest.raises(UserError, match="columns in a group; got 1"):
        check_engine("htm.core", replace(POOLER, groups=50, active=50))
    with pytest.raises(UserError, match="cannot save or load a temporal memory"):
        check_engine("htm.core", MEMORY, saving=True)


@needs_library
@settings(max_examples=60)
@given(
    pooler_configs(inhibitions=["global"]).filter(lambda config: np.prod(config.column_shape) > config.groups)
)
@example(PoolerConfig((200,), (50,), 10, potential_radius=20, inhibition="local", wrap=True))
@example(PoolerConfig((24, 20), (12, 11), 20, potential_radius=4, inhibition="local", wrap=True))
def test_poolers_agree_step_by_step(config):
    ours, theirs, inputs = make_pooler(config), make_pooler(config, "htm.core"), pack(draw_inputs(config, 70))
    for part, learn in [(inputs[:5], True), (inputs[5:15], False), (inputs[15:], True)]:
        np.testing.assert_array_equal(ours.compute(part, learn), theirs.compute(part, learn))
    assert_same_state(ours, theirs)


@needs_library
@pytest.mark.parametrize(("first", "second"), [("builtin", "htm.core"), ("htm.core", "builtin")])
def test_a_pooler_saved_on_one_engine_continues_on_the_other(first, second):
    inputs, saved = pack(draw_inputs(POOLER, 60)), make_pooler(POOLER, first)
    loaded = make_pooler(replace(POOLER, seed=1), second)
    saved.compute(inputs[:30], True)
    loaded.restore(saved.state())
    np.testing.assert_array_equal(loaded.compute(inputs[30:], True), saved.compute(inputs[30:], True))
    with pytest.raises(UserError, match="permanences"):
        loaded.restore({**saved.state(), "permanences": np.zeros((1, 1))})


@needs_library
@pytest.mark.parametrize("change", [{}, {"punishment": 0.05}, {"max_synapses": 7}], ids=str)
def test_memories_agree_step_by_step_where_chance_plays_no_part(change):
    config, random = replace(MEMORY, **change), np.random.default_rng(1)
    patterns = np.sort([random.choice(40, 5, replace=False) for _ in range(8)])
    columns = patterns[np.cumsum(np.where(random.random(400) < 0.8, 1, random.integers(8, size=400))) % 8]
    resets = random.random(400) < 0.05
    ours, theirs = (make_memory(config, e).compute(columns, True, resets) for e in ("builtin", "htm.core"))
    assert 0.1 < ours.anomaly.mean() < 0.9
    np.testing.assert_array_equal(ours.predicted_cells, theirs.predicted_cells)
    np.testing.assert_array_equal(ours.anomaly, theirs.anomaly)


@pytest.mark.parametrize("engine", ["builtin", pytest.param("htm.core", marks=needs_library)])
def test_a_full_cell_loses_its_weakest_segment(engine):
    memory, patterns = (
        make_memory(replace(MEMORY, initial=0.6, max_segments=2), engine),
        np.arange(20).reshape(4, 5),
    )

    def surprise(contexts, learn):
        steps = patterns[[step for context in contexts for step in (context, 3)]]
        return memory.compute(steps, learn, np.arange(len(steps)) % 2 == 0).anomaly[1::2].tolist()

    surprise([0, 0, 0, 1, 2], learn=True)
    assert surprise([0, 1, 2], learn=False) == [0, 1, 0]


@needs_library
def test_its_memory_is_repeatable_with_seed_0_and_refuses_to_be_saved():
    config = replace(MEMORY, cells=8, seed=0)
    first, second = (make_memory(config, "htm.core") for _ in range(2))
    columns, resets = draw_stream(config, 200)
    cells = first.compute(columns, True, resets).predicted_cells
    assert (cells >= 0).any()
    np.testing.assert_array_equal(second.compute(columns, True, resets).predicted_cells, cells)
    with pytest.raises(UserError, match="cannot save"):
        first.state()
