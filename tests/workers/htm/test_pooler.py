import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.workers.htm.cases import assert_same_state, draw_inputs, pooler_configs, spread_permanences
from tests.workers.htm.plain import PlainPooler, pad, within
from workers.errors import UserError
from workers.files import Bundle
from workers.htm.engines import make_pooler
from workers.htm.interface import PoolerConfig
from workers.htm.sdr import pack, pack_sparse

SMALL = PoolerConfig((300,), (64,), 8, potential_radius=40, boost_strength=1)


@settings(max_examples=120)
@given(pooler_configs(), st.sampled_from([0.3, 0.02, 0.9]))
@example(
    PoolerConfig((700,), (500,), 50, initial=0.9, boost_strength=1), 1.0
)  # overlaps that overflow a byte
def test_kernels_agree_with_the_plain_model(config, density):
    pooler, inputs = make_pooler(config), draw_inputs(config, 70, density)
    plain = PlainPooler(config, spread_permanences(pooler))
    for part, learn in [(inputs[:55], True), (inputs[55:65], False), (inputs[65:], True)]:
        active = pooler.compute(pack(part), learn)
        np.testing.assert_array_equal(active, pad([plain.step(row, learn) for row in part], active.shape[1]))
    np.testing.assert_array_equal(spread_permanences(pooler), plain.permanences)


@given(pooler_configs(layouts=["line", "sheet"]))
def test_potential_pools_are_the_given_share_of_a_box(config):
    centres = (2 * np.argwhere(np.ones(config.column_shape)) + 1) * config.input_shape
    radius = math.inf if config.potential_radius is None else config.potential_radius
    boxes = within(centres // (2 * np.array(config.column_shape)), config.input_shape, radius, config.wrap)
    pools = ~np.isnan(spread_permanences(make_pooler(config)))
    assert not (pools & ~boxes).any()
    sizes = np.maximum(np.floor(boxes.sum(axis=1) * config.potential_share + 0.5), 1)
    np.testing.assert_array_equal(pools.sum(axis=1), sizes)


def test_columns_start_within_reach_of_the_stimulus_threshold():
    permanences = make_pooler(replace(SMALL, initial=0.2, stimulus_threshold=3)).state()["permanences"]
    assert ((permanences > 0.499998).sum(axis=1) == 3).all()


def test_groups_see_evenly_spread_windows():
    pools = ~np.isnan(
        spread_permanences(make_pooler(PoolerConfig((100,), (8,), 4, 4, field_bits=31, field_step=3)))
    )
    for pool, start in zip(pools, np.repeat([0, 24, 45, 69], 2), strict=True):
        assert np.flatnonzero(pool).tolist() == list(range(start, start + 31))


def test_first_permanences_are_uniform_and_independent():
    config = PoolerConfig((2000,), (100,), 5, initial=0.4, spread=0.2, potential_share=0.5)
    permanences = make_pooler(config).state()["permanences"]
    pools = ~np.isnan(permanences)
    shares = np.histogram(permanences[pools], 4, (0.1999, 0.6001))[0] / pools.sum()
    np.testing.assert_allclose(shares, 0.25, atol=0.01)
    np.testing.assert_allclose(pools.reshape(100, 10, 200).mean(axis=(0, 2)), 0.5, atol=0.02)
    assert np.abs(np.corrcoef(np.nan_to_num(permanences)) - np.eye(100)).max() < 0.12


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"initial": 0.55},
        {"connected": 0.55},
        {"initial": 0.5, "connected": 0.45},
        {"spread": 0.3},
        {"increment": 0.05},
        {"decrement": 0.05},
        {"boost_strength": 3},
        {"duty_period": 10},
        {"stimulus_threshold": 20},
        {"wrap": True},
    ],
    ids=str,
)
def test_each_setting_changes_the_output(change):
    base = replace(SMALL, initial=0.5)
    first, second = (
        make_pooler(c).compute(pack(draw_inputs(base, 50)), True) for c in (base, replace(base, **change))
    )
    assert (first != second).any()


@given(pooler_configs(), st.integers(0, 70))
def test_save_load_and_continue_equals_an_uninterrupted_run(tmp_path_factory, config, cut):
    inputs, path = pack(draw_inputs(config, 70)), tmp_path_factory.getbasetemp() / "pooler.zip"
    whole, first, second = make_pooler(config), make_pooler(config), make_pooler(replace(config, seed=1))
    before = first.compute(inputs[:cut], True)
    Bundle("test", 1, {}, first.state()).save(path)
    second.restore(Bundle.load(path, "test", 1).arrays)
    np.testing.assert_array_equal(
        np.vstack([before, second.compute(inputs[cut:], True)]), whole.compute(inputs, True)
    )
    assert_same_state(second, whole)


def test_a_long_batch_equals_single_rows():
    config = PoolerConfig((100,), (40,), 4, groups=2, field_bits=60, boost_strength=2, duty_period=2000)
    inputs, single = pack(draw_inputs(config, 1100)), make_pooler(config)
    rows = [single.compute(row[None], True) for row in inputs]
    np.testing.assert_array_equal(make_pooler(config).compute(inputs, True), np.vstack(rows))


def test_inference_changes_nothing_and_takes_read_only_and_strided_inputs():
    pooler, inputs = make_pooler(SMALL), pack(draw_inputs(SMALL, 20))
    expected = pooler.compute(inputs, False)
    inputs.flags.writeable = False
    np.testing.assert_array_equal(pooler.compute(inputs, False), expected)
    np.testing.assert_array_equal(pooler.compute(inputs[::-2], False), expected[::-2])
    assert_same_state(pooler, make_pooler(SMALL))


def test_stacked_layers_tell_images_apart():
    lower = make_pooler(
        PoolerConfig((32, 16), (16, 8), 8, potential_radius=4, potential_share=0.5, wrap=True)
    )
    upper = make_pooler(PoolerConfig((16, 8), (8, 4), 2, potential_radius=3, potential_share=0.5, wrap=True))
    images = np.zeros((2, 32, 16), bool)
    images[0, :8], images[1, 16:24] = True, True
    inputs = pack(np.tile(images.reshape(2, -1), (30, 1)))
    codes = upper.compute(pack_sparse(lower.compute(inputs, True), 128), True)
    np.testing.assert_array_equal(codes[-2:], codes[-4:-2])
    assert not set(codes[-1]) & set(codes[-2])


@pytest.mark.parametrize("inputs", [np.zeros((2, 4), np.uint64), np.zeros((2, 5)), np.zeros(5, np.uint64)])
def test_inputs_of_the_wrong_shape_or_type_are_refused(inputs):
    with pytest.raises(ValueError, match="300 packed bits"):
        make_pooler(SMALL).compute(inputs, True)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("permanences", lambda a: a[:, :-1]),
        ("permanences", lambda a: a + 1),
        ("permanences", np.nan_to_num),
        ("permanences", lambda a: a.astype(str)),
        ("duty_cycles", lambda a: a * np.nan),
        ("boost_factors", lambda a: -a),
        ("boost_factors", lambda a: a * np.inf),
        ("steps", lambda a: a - 100),
        ("inhibition_radius", lambda a: a * 0),
        ("version", lambda a: a + 1),
        ("steps", None),
    ],
)
def test_damaged_state_is_refused_and_changes_nothing(name, damage):
    trained, pooler = make_pooler(SMALL), make_pooler(SMALL)
    trained.compute(pack(draw_inputs(SMALL, 5)), True)
    state = trained.state()
    array = state.pop(name)
    with pytest.raises(UserError, match=name):
        pooler.restore({**state, name: damage(array)} if damage else state)
    assert_same_state(pooler, make_pooler(SMALL))
