"""Labels of whole recordings, and episodes of rhythm: from files, from Python, and through a store."""

import numpy as np
import pytest
import wfdb

from orchestrator.data.ingest_names import ingest_and_name
from workers.ecg.io.read import read_recording
from workers.ecg.recording import Recording
from workers.ecg.sources.open import open_source
from workers.errors import UserError
from workers.ingested import IngestedSource
from workers.store.local import LocalStore

SIGNAL = np.sin(np.arange(2500) / 9)[:, None]


@pytest.fixture
def folder(tmp_path):
    comments = ["Dx: 164889003,59118001", "<age>: 60 <diagnoses>: none", "See http://example.org"]
    wfdb.wrsamp("a", 250, ["mV"], ["II"], SIGNAL, fmt=["16"], comments=comments, write_dir=tmp_path)
    marks = {100: "(N", 200: "", 500: "(AFIB\0", 700: "(AFIB", 2000: "(B"}
    symbols = ["+" if note else "N" for note in marks.values()]
    wfdb.wrann("a", "atr", np.array(list(marks)), symbols, aux_note=list(marks.values()), write_dir=tmp_path)
    return tmp_path


def test_a_header_gives_targets_and_rhythm_marks_give_episodes(folder):
    recording = read_recording(folder / "a.hea")
    assert recording.targets == {"Dx": "164889003,59118001", "age": "60", "diagnoses": "none"}
    assert recording.episodes == ((0.4, 2, "N"), (2, 8, "AFIB"), (8, 10, "B"))


def test_a_manifests_labels_are_kept_by_ingest_and_leave_the_recordings_what_they_were(folder):
    store, named = LocalStore(folder / ".store"), []
    for label in ("AF", "sinus"):
        (folder / "manifest.csv").write_text(f"path,subject,Label,note\na,ann,{label}\n")
        source = open_source(str(folder))
        named.append(ingest_and_name(source, store, "clinic", str(folder)))
        read, stored = source.load(0), IngestedSource(store, named[-1].key).load(0)
        assert (read.targets["Label"], read.targets["note"], "path" in read.targets) == (label, "", False)
        assert (stored.targets, stored.episodes) == (read.targets, read.episodes)
    assert named[0].fingerprint == named[1].fingerprint and named[0].reference != named[1].reference


def test_python_gives_them_in_any_usual_form():
    targets = {"dead": np.True_, "age": np.float32(3), "codes": {"b", "a"}, "lost": np.nan}
    recording = Recording(SIGNAL, fs=250, targets=targets, episodes=[(5, 6, "(AFL"), [0, 5, "N"]])
    assert recording.targets == {"dead": True, "age": 3.0, "codes": ["a", "b"], "lost": ""}
    assert recording.episodes == ((0, 5, "N"), (5, 6, "AFL"))
    for wrong in ({"targets": "AF"}, {"episodes": [(3, 2, "N")]}, {"episodes": [(1, 2)]}):
        with pytest.raises(UserError, match="should be"):
            Recording(SIGNAL, fs=250, **wrong)


@pytest.mark.parametrize(
    "text", ["a,N\nb,~\ngone,A\n", "\ufeffrecord;label\r\n a.hea ;N\r\nA00/b;~\r\ngone;A\r\n;\r\n"]
)
def test_the_reference_table_of_a_challenge_gives_labels_and_names_absent_recordings(folder, text):
    for name in "bc":
        (folder / f"{name}.hea").write_text((folder / "a.hea").read_text())
    plain = open_source(str(folder))
    (folder / "REFERENCE.csv").write_text("a,O\n")
    (folder / "REFERENCE-v3.csv").write_text(text, "utf-8")
    source = open_source(str(folder))
    assert [source.load(index).targets["label"] for index in range(3)] == ["N", "~", ""]
    assert source.warnings == ("REFERENCE-v3.csv labels recordings that are absent: gone.",)
    assert source.fingerprint() == plain.fingerprint()
    (folder / "REFERENCE-v3.csv").write_text("a,N\na,A\n")
    assert "gives a two labels" in open_source(str(folder)).warnings[0]


@pytest.mark.parametrize("written", ["735", "735.0", "00735", "00735.HEA"])
def test_a_manifest_finds_a_file_whose_name_a_spreadsheet_rewrote(folder, written):
    (folder / "a.hea").rename(folder / "00735.hea")
    (folder / "manifest.csv").write_text(f"path,subject,label\n{written},ann,AF\n")
    assert open_source(str(folder)).load(0).name == "00735"
