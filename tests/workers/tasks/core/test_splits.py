"""Who trains, who validates and who tests in classify and locate."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from workers.errors import NotEnoughData, UserError
from workers.store.interface import Entry
from workers.tasks.classify.pipeline import BeatPipeline
from workers.tasks.classify.settings import ClassifySettings
from workers.tasks.core.classifier.folds import ALWAYS_TRAINS, NOT_RECOGNISED, TEST, split_by_protocol
from workers.tasks.core.mitdb import DS1, DS2, PACED
from workers.tasks.core.predictions import Predictions
from workers.tasks.core.split import list_positions
from workers.tasks.core.trial import Study

NAMES = sorted(DS1 + DS2 + PACED)
# Record 208 has nearly all of class F.
MITDB = [
    Entry(
        "201" if name == "202" else name,
        name,
        {"counts": [9, 1, 1, 189 if name == "208" else 1, 0], "lead": "MLII"},
    )
    for name in NAMES
]


def name_records(subjects):
    return {NAMES[position] for position in list_positions(subjects)}


def make_pipeline(settings, entries, kind=BeatPipeline):
    return kind(Study(settings, SimpleNamespace(entries=entries), split_by_protocol(settings, entries)))


def list_folds(settings, entries):
    """The fold of each recording."""
    folds = make_pipeline(settings, entries).folds
    return [int(folds.deal(position, 1)[0]) for position in range(len(entries))]


def test_mitdb_trains_on_ds1_and_tests_on_ds2():
    names, entries = NAMES, MITDB
    split = split_by_protocol(ClassifySettings(), entries)
    assert tuple(names[at] for at in list_positions(split.choosing)) == DS1
    assert {names[at] for at in list_positions(split.held_out)} == set(DS2)
    grouped = list_folds(ClassifySettings(protocol="grouped"), entries)
    assert grouped[names.index("201")] == grouped[names.index("202")]


def test_other_data_with_those_names_is_split_by_a_hash_of_its_subjects():
    entries = [Entry(name, name, {"counts": [9, 1], "lead": "I"}) for name in DS1 + DS2]
    whole, fewer = (
        {subject.name for subject in split_by_protocol(ClassifySettings(), some).held_out}
        for some in (entries, entries[1:])
    )
    assert split_by_protocol(ClassifySettings(), entries).side_warnings == (NOT_RECOGNISED,)
    assert not split_by_protocol(ClassifySettings(protocol="grouped"), entries).side_warnings
    assert len(whole) == 13
    assert len(whole - {entries[0].subject} - fewer) <= 1


@given(
    st.lists(st.tuples(st.integers(0, 9), st.integers(0, 50)), min_size=1, max_size=30), st.floats(0.01, 0.99)
)
def test_each_subject_is_in_one_fold_whatever_the_seed(recordings, share):
    entries = [Entry(f"s{who}", f"r{at}", {"counts": [9, rare]}) for at, (who, rare) in enumerate(recordings)]
    settings = ClassifySettings(test_share=share)
    if len({entry.subject for entry in entries}) < 3:
        with pytest.raises(NotEnoughData, match="protocol=random"):
            split_by_protocol(settings, entries)
        return
    fold_of, count = list_folds(settings, entries), make_pipeline(settings, entries).folds.count
    assert set(fold_of) - {ALWAYS_TRAINS} == {TEST, *range(count)}
    assert count >= 2
    places = {(entry.subject, fold_of[at]) for at, entry in enumerate(entries)}
    assert len(places) == len(dict(places))
    assert list_folds(ClassifySettings(test_share=share, seed=5), entries) == fold_of


def test_another_split_seed_halves_mitdb_afresh_except_in_version_1():
    split = split_by_protocol(ClassifySettings(split_seed=1), MITDB)
    training, testing = name_records(split.choosing), name_records(split.held_out)
    assert (training | testing, training & testing) == ({*DS1, *DS2}, set())
    assert (len(split.choosing), len(split.held_out)) == (21, 22)
    assert training & set(DS2) and ("201" in training) == ("202" in training)
    assert "afresh" in split.summary
    released = ClassifySettings(**ClassifySettings.fill_version_1({"split_seed": 1}))
    assert name_records(split_by_protocol(released, MITDB).held_out) == set(DS2)


def test_subjects_who_are_left_out_take_no_part():
    split = split_by_protocol(ClassifySettings(leave_out="232,101"), MITDB)
    assert name_records(split.held_out) == set(DS2) - {"232"}
    assert name_records(split.choosing) == set(DS1) - {"101"}
    assert split.summary.endswith("without 101, 232")
    with pytest.raises(UserError, match="'999', who is no subject"):
        split_by_protocol(ClassifySettings(leave_out="999"), MITDB)


def test_the_holder_of_nearly_all_of_a_class_always_trains_except_in_version_1():
    assert name_records(make_pipeline(ClassifySettings(), MITDB).folds.find_subjects(ALWAYS_TRAINS)) == {
        "208"
    }
    released = ClassifySettings(**ClassifySettings.fill_version_1({}))
    assert not make_pipeline(released, MITDB).folds.find_subjects(ALWAYS_TRAINS)


def test_validation_gives_each_class_its_size_on_the_whole_training_side():
    class Faultless(BeatPipeline):
        def train(self, sample, held_out, shards):
            return None

        def predict_fold(self, classifier, fold):
            sizes = self.count_examples(self.folds.find_subjects(fold))
            truth = np.repeat(np.arange(len(sizes)), sizes)
            return {"final": Predictions(truth, truth, truth, truth, truth)}

    pipeline = make_pipeline(ClassifySettings(), MITDB, Faultless)
    *_, counts = pipeline.validate(None, None)
    assert counts["final"].diagonal() == pytest.approx([198, 22, 22, 210, 0, 0])
