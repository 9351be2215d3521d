from dataclasses import replace

import pytest

from tests.workers.tasks.identify.support import ListSource, load_cohort
from workers.errors import UserError
from workers.store.local import LocalStore
from workers.tasks.dataset import Prepared, prepare_dataset


@pytest.fixture
def cohort():
    return load_cohort("synthetic:subjects=3,recordings=1,seconds=3")


def convert(recording):
    if recording.name == "broken":
        raise UserError("It has no beat.")
    return Prepared(0, {"head": recording.signal[0, :5]}, {})


def test_data_is_prepared_once_for_each_content_and_recipe(cohort, tmp_path):
    converted = []

    def prepare(content, recipe):
        def count(recording):
            converted.append(recording.name)
            return convert(recording)

        return prepare_dataset(ListSource(cohort, content), LocalStore(tmp_path), recipe, count, False).key

    keys = [prepare("a", {"x": 1}), prepare("a", {"x": 1}), prepare("b", {"x": 1}), prepare("a", {"x": 2})]
    assert keys[0] == keys[1]
    assert (len(set(keys)), len(converted)) == (3, 9)


def test_a_broken_recording_is_named_and_skipped_unless_strict(cohort, tmp_path):
    source, store = ListSource([replace(cohort[0], name="broken"), *cohort[1:]], "a"), LocalStore(tmp_path)
    for _ in ("before it is stored", "and after"):
        with pytest.raises(UserError, match="broken: It has no beat"):
            prepare_dataset(source, store, {}, convert, True)
        data = prepare_dataset(source, store, {}, convert, False)
        assert data.info["skipped"] == ["broken: It has no beat."]
        assert data.info["left_out"] == [[cohort[0].subject, cohort[0].date]]
        assert (data.describe()["skipped"], len(data.entries)) == (1, 2)
    with pytest.raises(UserError, match=r"No recording in .* broken: It has no beat"):
        prepare_dataset(ListSource(source.recordings[:1], "b"), store, {}, convert, False)


def test_a_signal_stored_twice_is_kept_once_even_under_another_subject(cohort, tmp_path):
    source = ListSource([*cohort, replace(cohort[0], name="copy", subject="other")], "a")
    data = prepare_dataset(source, LocalStore(tmp_path), {}, convert, False)
    assert [entry.name for entry in data.entries] == [one.name for one in cohort]
    assert data.info["duplicates"] == [f"copy holds the same signal as {cohort[0].name}; left out."]
