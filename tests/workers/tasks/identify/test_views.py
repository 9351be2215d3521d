from dataclasses import replace

import numpy as np
import pytest

import ecgswarm
from tests.workers.tasks.identify.support import COHORT, SMALL, evaluate, load_cohort, numbers, prepare
from workers.errors import UserError
from workers.plugins.registry import register_encoder, unregister
from workers.tasks.identify import reader
from workers.tasks.identify.model import load_identifier
from workers.tasks.identify.protocols import split_beats
from workers.tasks.identify.swarm import IdentifySwarm
from workers.tasks.identify.task import TASK
from workers.tasks.interface import Trial
from workers.tasks.shards import LocalShards

pytestmark = pytest.mark.slow


@pytest.fixture
def plugins():
    def coarse(beats, step=8):
        return np.tanh(beats[:, 0, ::step])

    register_encoder("coarse", coarse)
    register_encoder("millivolts", lambda beats: 1000 * beats[:, 0, ::4], discriminant=True)
    yield
    unregister()


@pytest.mark.parametrize("view", ["waveform", "discriminant", "sample_discriminant"])
def test_each_view_identifies_people_alone(store, view):
    assert evaluate(store, views=view).metrics["top1"] > 0.6


def test_the_shards_sums_give_the_projection_that_one_shard_would_learn(store):
    encoded = []
    for shards in (1, 3):
        settings = TASK.settings(**SMALL | {"shards": shards, "copies": 0, "view_rank": 8})
        data = prepare(store, settings)
        split, swarm = split_beats(settings, data.entries), IdentifySwarm(settings, LocalShards())
        swarm.draw_sample(data, split.enrolment)
        encoded.append(swarm.load_probes(data, split.probes))
    for whole, summed in zip(encoded[0].inputs, encoded[1].inputs, strict=True):
        assert (whole == summed).mean() > 0.999


def test_two_people_are_enough_to_train_and_others_can_be_enrolled_later(store, tmp_path):
    assert evaluate(store, trial=Trial(save=tmp_path / "model"), subjects=2).metrics["top1"] > 0.9
    model, cohort = load_identifier(tmp_path / "model"), load_cohort()
    newcomers = [at for at in range(0, 16, 2) if cohort[at].subject not in model.subjects]
    for at in newcomers:
        model.enrol(cohort[at], cohort[at].subject)
    named = [model.identify(cohort[at + 1]).candidates[0].subject == cohort[at].subject for at in newcomers]
    assert np.mean(named) > 0.7


def test_a_warm_process_encodes_nothing_again_until_the_encoding_changes(store, monkeypatch):
    reader._remembered.clear()
    cold = evaluate(store, boost=1)
    reader._remembered.clear()
    evaluate(store)
    loads, load = [], reader.load_batch
    monkeypatch.setattr(reader, "load_batch", lambda *arguments: loads.append(1) or load(*arguments))
    assert numbers(evaluate(store, boost=1)) == numbers(cold)
    assert not loads
    evaluate(store, boost=1, view_rank=5)
    assert loads


def test_what_a_process_remembers_is_bounded(store, monkeypatch):
    monkeypatch.setattr(reader, "_MOST_BYTES", 2**20)
    evaluate(store)
    assert 0 < sum(size for _, size in reader._remembered.values()) <= 2**20


@pytest.mark.parametrize(
    "changes", [{"encoder": "coarse"}, {"views": "coarse"}, {"views": "millivolts"}], ids=str
)
def test_a_plug_in_serves_as_the_encoder_or_as_a_view(store, plugins, changes):
    assert evaluate(store, **changes).metrics["top1"] > 0.4


def test_a_plug_ins_settings_and_code_reach_a_warm_process(store, plugins):
    first = numbers(evaluate(store, views="coarse"))
    assert numbers(evaluate(store, views="coarse", **{"coarse.step": 16})) != first
    register_encoder("coarse", lambda beats, step=8: np.tanh(3 * beats[:, 0, ::step]))
    assert numbers(evaluate(store, views="coarse")) != first


def test_a_model_refuses_to_open_without_its_plug_in(store, plugins, tmp_path):
    evaluate(store, trial=Trial(save=tmp_path / "model"), views="waveform,millivolts")
    recording = load_cohort()[0]
    assert (
        load_identifier(tmp_path / "model").identify(replace(recording, name="")).subject == recording.subject
    )
    unregister("millivolts")
    with pytest.raises(UserError, match="'millivolts' is missing"):
        load_identifier(tmp_path / "model")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"views": "waveform,discriminent"}, "Did you mean 'discriminant'"),
        ({"views": ","}, "at least one view"),
        ({"encoder": "millivolts"}, "cannot be the encoder"),
        ({"view_columns": 100}, "multiple of view_groups"),
        ({"pooler": False}, "needs combiner=false"),
    ],
)
def test_impossible_views_are_refused(store, plugins, changes, message):
    with pytest.raises(UserError, match=message):
        ecgswarm.run("identify", data=COHORT, settings=SMALL | changes, home=store)
