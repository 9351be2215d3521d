from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.workers.htm.cases import assert_same_state, draw_stream, memory_configs
from tests.workers.htm.plain import PlainMemory, pad
from workers.errors import UserError
from workers.files import Bundle
from workers.htm import memory as memory_module
from workers.htm import memory_layouts
from workers.htm.engines import make_memory
from workers.htm.interface import MemoryConfig, MemoryOutput

SMALL = MemoryConfig(
    20, 2, activation_threshold=3, min_threshold=2, new_synapses=5, max_segments=3, max_synapses=8
)


@pytest.fixture(scope="module", params=["table if it fits", "lists"])
def layout(request):
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "lists":
            patch.setattr(memory_module, "fits_in_table", lambda config: False)
        yield


def train(config, steps=100):
    memory, (columns, resets) = make_memory(config), draw_stream(config, steps)
    memory.compute(columns, True, resets)
    return memory


@settings(max_examples=80)
@given(memory_configs())
def test_kernel_agrees_with_the_plain_model(layout, config):
    memory, plain, (columns, resets) = make_memory(config), PlainMemory(config), draw_stream(config, 120)
    for part, learn in [(slice(0, 80), True), (slice(80, 95), False), (slice(95, 120), True)]:
        output = memory.compute(columns[part], learn, resets[part])
        rows = [
            plain.step(r[r >= 0].tolist(), learn, reset)
            for r, reset in zip(columns[part], resets[part], strict=True)
        ]
        np.testing.assert_array_equal(output.predicted_cells, pad(rows, 5))
        np.testing.assert_allclose(
            output.anomaly, [row.count(-1) / max(len(row), 1) for row in rows], rtol=1e-6
        )

    state, segments = memory.state(), sorted(plain.segments, key=lambda segment: segment.cell)
    assert state["segment_cells"].tolist() == [segment.cell for segment in segments]
    assert state["synapse_sources"].tolist() == [cell for segment in segments for cell in segment.synapses]
    assert state["synapse_permanences"].tolist() == [
        v for segment in segments for v in segment.synapses.values()
    ]
    assert state["segment_sizes"].max(initial=0) <= config.max_synapses
    assert np.bincount(state["segment_cells"]).max(initial=0) <= config.max_segments


@given(memory_configs(), st.integers(0, 300))
def test_save_load_and_continue_equals_an_uninterrupted_run(layout, tmp_path_factory, config, cut):
    (columns, resets), path = draw_stream(config, 300), tmp_path_factory.getbasetemp() / "memory.zip"
    whole, first, second = make_memory(config), make_memory(config), train(config, 30)
    expected = whole.compute(columns, True, resets)
    first.compute(columns[:cut], True, resets[:cut])
    Bundle("test", 1, {}, first.state()).save(path)
    second.restore(Bundle.load(path, "test", 1).arrays)
    rest = second.compute(columns[cut:], True, resets[cut:])
    np.testing.assert_array_equal(rest.predicted_cells, expected.predicted_cells[cut:])
    assert_same_state(second, whole)


@given(st.data())
def test_the_table_and_the_lists_agree_and_take_over_from_each_other(data):
    def draw(*choices):
        return data.draw(st.sampled_from(choices))

    threshold, active = draw(1, 4, 9, 16), draw(3, 8, 24)
    config = MemoryConfig(
        columns=draw(40, 200),
        cells=draw(1, 4, 5),
        activation_threshold=threshold + draw(0, 1),
        min_threshold=threshold,
        new_synapses=draw(8, 16, 20),
        initial=draw(0.0, 0.3, 0.5, 1.0),
        decrement=draw(0.0, 0.02, 0.3),
        punishment=draw(0.0, 0.05, 0.6),
        max_segments=draw(1, 3, 4),
        max_synapses=draw(7, 16),
        seed=draw(0, 2**63 - 1),
    )
    random = np.random.default_rng(data.draw(st.integers(0, 99)))
    names = random.permutation(config.columns) if draw(False, True) else np.arange(config.columns)
    firsts = np.cumsum(random.integers(-4, 5, 1500)) % (config.columns - active + 1)
    columns = np.sort(names[firsts[:, None] + np.arange(active)], axis=1).astype(np.int32)
    resets = random.random(len(columns)) < 0.01

    def run(*layouts):
        contents = memory_layouts.Contents()
        output = MemoryOutput(np.empty(len(columns), np.float32), np.full(columns.shape, -1, np.int32))
        for layout, part in zip(layouts, [slice(0, 1000), slice(1000, None)], strict=True):
            segments = layout(config, contents)
            results = MemoryOutput(output.anomaly[part], output.predicted_cells[part])
            segments.step_through(columns[part], resets[part], True, results)
            contents = segments.read_contents()
        return vars(output) | vars(contents)

    table, lists = memory_layouts.SegmentTable, memory_layouts.SegmentLists
    assert memory_layouts.fits_in_table(config)
    np.testing.assert_equal(run(table, lists), run(lists, lists))
    np.testing.assert_equal(run(lists, table), run(lists, lists))


def test_single_read_only_rows_equal_a_batch(layout):
    memory, (columns, resets) = make_memory(SMALL), draw_stream(SMALL, 100)
    columns.flags.writeable = resets.flags.writeable = False
    for step in range(100):
        memory.compute(columns[step : step + 1], True, resets[step : step + 1])
    assert_same_state(memory, train(SMALL))


def test_a_sequence_is_learned_and_a_reset_or_a_surprise_bursts():
    memory, sequence = make_memory(SMALL), np.arange(20).reshape(4, 5)
    memory.compute(np.tile(sequence, (10, 1)), True, np.arange(40) % 4 == 0)
    assert memory.compute(sequence, False, np.array([1, 0, 0, 1], bool)).anomaly.tolist() == [1, 0, 0, 1]
    assert memory.compute(sequence[[0, 1, 3]], False).anomaly.tolist() == [1, 0, 1]


def test_punishment_stops_the_growth_of_segments_on_a_noisy_stream():
    random = np.random.default_rng(0)
    sequence = np.sort([random.choice(256, 9, replace=False) for _ in range(10)])
    stream = np.column_stack([np.tile(sequence, (400, 1)), random.integers(256, 1024, 4000)])

    def count_segments(punishment):
        memory = make_memory(MemoryConfig(1024, 4, 7, 5, 10, punishment=punishment))
        counts = []
        for half in np.split(stream, 2):
            memory.compute(half, True)
            counts.append(len(memory.state()["segment_cells"]))
        return counts[1] / counts[0]

    assert count_segments(0.03) < 1.2 < 1.5 < count_segments(0)


@pytest.mark.parametrize("row", [[1, 20], [3, 1], [2, 2], [-1, 4], [-2, -1], [1, 2**32 + 2]])
def test_columns_out_of_range_or_order_are_refused(row):
    with pytest.raises(ValueError, match="ascending columns below 20"):
        make_memory(SMALL).compute(np.array([row]), True)


def test_too_few_resets_are_refused():
    with pytest.raises(ValueError, match="2 rows"):
        make_memory(SMALL).compute(np.array([[1], [2]]), True, np.array([True]))


def test_outgrowing_the_limit_names_the_fix(monkeypatch):
    monkeypatch.setattr(memory_layouts, "MAX_MEMORY_SYNAPSES", 100)
    with pytest.raises(UserError, match="limit of 100 synapses"):
        train(replace(SMALL, max_synapses=255))


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("active_cells", lambda a: a + 40),
        ("active_cells", lambda a: np.repeat(a, 50)),
        ("winner_cells", lambda a: np.arange(40)),
        ("segment_cells", lambda a: a[::-1]),
        ("segment_cells", lambda a: a - 50),
        ("segment_born", lambda a: a * 0),
        ("segment_sizes", lambda a: a + 9),
        ("segment_sizes", lambda a: a // 2),
        ("synapse_sources", lambda a: a + 40),
        ("synapse_sources", lambda a: a * 0),
        ("synapse_sources", lambda a: a + 0.5),
        ("synapse_permanences", lambda a: a * np.nan),
        ("synapse_permanences", lambda a: a[1:]),
    ],
)
def test_damaged_state_is_refused_and_changes_nothing(name, damage):
    state, memory = train(SMALL).state(), train(SMALL, 10)
    with pytest.raises(UserError, match="damaged"):
        memory.restore({**state, name: damage(state[name])})
    assert_same_state(memory, train(SMALL, 10))


def test_state_with_more_segments_than_the_cap_is_refused():
    with pytest.raises(UserError, match="more than 1 segments"):
        make_memory(replace(SMALL, max_segments=1)).restore(train(SMALL).state())
