"""Recordings read back from either store are the ones that went in."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from workers import ingested
from workers.ecg.sources.open import open_source
from workers.ecg.sources.synthetic import SyntheticSource
from workers.errors import UserError
from workers.ingested import drop_needless_leads, ingest_source, make_key


def spell(source, index):
    try:
        recording = source.load(index)
    except UserError as error:
        return str(error)
    labels = recording.labels and (recording.labels.samples.tolist(), recording.labels.symbols.tolist())
    signal = (recording.signal.dtype, recording.signal.shape, recording.signal.tobytes())
    return replace(recording, signal=signal, labels=labels)


def assert_same(stored, source):
    assert (stored.name, stored.synthetic) == (source.name, source.synthetic)
    assert (stored.fingerprint(), stored.names()) == (source.fingerprint(), source.names())
    for index in range(len(source.names())):
        assert spell(stored, index) == spell(source, index)


@pytest.mark.parametrize("path", ["formats/wfdb", "data/mitdb/100", "data/ecgiddb/Person_13"])
def test_real_recordings_come_back_unchanged(store, shared, path):
    source = open_source(str(shared / path))
    assert_same(ingest_source(source, store), source)


def test_long_recordings_are_stored_in_parts(store, monkeypatch):
    monkeypatch.setattr(ingested, "PART_SAMPLES", 1998)
    source = SyntheticSource(subjects=2, recordings=2, seconds=4, ectopic=0.2)
    stored = ingest_source(source, store)
    assert len(store.index(stored.key).entries) == 4 * 3
    assert stored.info["recordings"] == 4
    assert_same(stored, source)


@pytest.fixture
def with_a_broken_one(tmp_path):
    for person in "ab":
        (tmp_path / person).mkdir()
        np.savetxt(
            tmp_path / person / "1.csv", np.sin(np.arange(999) + ord(person)), header="II", comments=""
        )
    (tmp_path / "b" / "2.hea").write_text("not a header")
    return tmp_path


def test_a_broken_recording_keeps_its_place_and_its_cause(store, with_a_broken_one):
    source = open_source(str(with_a_broken_one), fs=250)
    with pytest.raises(UserError, match=r"b/2.*Without --strict"):
        ingest_source(source, store, strict=True)
    assert not store.has(make_key(source))
    stored = ingest_source(source, store)
    assert (stored.info["recordings"], len(stored.info["skipped"])) == (2, 1)
    assert_same(stored, source)
    with pytest.raises(UserError, match="Without --strict"):
        ingest_source(source, store, strict=True)


def test_a_folder_with_nothing_readable_is_refused(store, with_a_broken_one):
    shutil.rmtree(with_a_broken_one / "a")
    source = open_source(str(with_a_broken_one))  # the text file states no rate
    with pytest.raises(UserError, match="None of the 2 recordings"):
        ingest_source(source, store)
    assert not store.has(make_key(source))


def test_a_channel_that_is_asked_for_by_name_is_stored_apart_from_the_plain_copy(store, tmp_path):
    wave = np.sin(np.arange(999))
    np.savetxt(tmp_path / "1.csv", np.c_[wave, -wave], delimiter=",", header="II,PPG", comments="")

    def ingest(*leads):
        return ingest_source(drop_needless_leads(open_source(str(tmp_path), 250, leads=leads)), store)

    assert ingest().load(0).leads == ("II",)
    assert ingest("PPG").load(0).leads == ("II", "PPG")
    assert ingest("II").key == ingest().key
