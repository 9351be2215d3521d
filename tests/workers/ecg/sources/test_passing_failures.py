"""What fails only for a while is not kept as a broken recording."""

import errno
from pathlib import Path

import pytest

from tests.workers.ecg.support import make_lead, write_wfdb
from workers.ecg.sources.open import open_source
from workers.ecg.sources.scan import fold_warnings
from workers.errors import UserError
from workers.ingested import ingest_source
from workers.store.local import LocalStore
from workers.tasks.dataset import Prepared, prepare_dataset


@pytest.fixture
def source(tmp_path):
    for number, name in enumerate(("ann", "bo", "cy")):
        write_wfdb(tmp_path / "data" / name / "1", {"II": make_lead(number, 2)})
    (tmp_path / "data/cy/1.dat").write_bytes(b"cut")
    opened = open_source(str(tmp_path / "data"))
    opened.fingerprint()
    opened.with_labels_only().fingerprint()
    return opened


def prepare(source, store):
    return prepare_dataset(source, store, {}, lambda recording: Prepared(0, {}, {}), False)


@pytest.mark.parametrize("keep", [prepare, ingest_source])
def test_a_folder_that_was_briefly_absent_is_read_the_next_time(source, tmp_path, keep):
    store, folder = LocalStore(tmp_path / "store"), tmp_path / "data/bo"
    folder.rename(tmp_path / "away")
    first = keep(source, store)
    assert first.info["recordings"] == 1
    assert keep(source, store).key == first.key
    (tmp_path / "away").rename(folder)
    second = keep(source, store)
    assert (second.info["recordings"], len(second.info["skipped"])) == (2, 1)
    folder.rename(tmp_path / "away")
    assert keep(source, store).key == second.key


@pytest.mark.parametrize(("cause", "kept"), [(errno.ENOSPC, 2), (None, 1)])
def test_a_task_is_asked_again_only_if_the_machine_was_at_fault(source, tmp_path, cause, kept):
    store, flag = LocalStore(tmp_path / "store"), str(tmp_path / "mended")

    def convert(recording):
        if recording.subject == "bo" and not Path(flag).exists():
            raise UserError("It cannot be converted.") from (cause and OSError(cause, "No space left"))
        return Prepared(0, {}, {})

    assert prepare_dataset(source, store, {}, convert, False).info["recordings"] == 1
    Path(flag).touch()
    assert prepare_dataset(source, store, {}, convert, False).info["recordings"] == kept


def test_a_repeated_warning_is_said_once():
    warnings = [f"{name}: {count} labels of {name}.atr lie outside." for count, name in enumerate("abc")]
    assert fold_warnings([*warnings, "b: No gain.", "A table is odd.", "The paths are odd."]) == [
        f"{warnings[0]} (And 2 more like it.)",
        "b: No gain.",
        "A table is odd.",
        "The paths are odd.",
    ]
