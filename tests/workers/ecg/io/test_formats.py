"""The formats that libraries decode, and those that are only named."""

import datetime
import gzip
import struct
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pydicom
import pytest
import scipy.io
import scipy.sparse
from pyarrow import parquet

from tests.workers.ecg.io import writers
from tests.workers.ecg.io.writers import LEADS, MICROVOLTS, TIMES, WRITERS
from workers.ecg.io.read import read_recording
from workers.ecg.leads import choose_lead
from workers.ecg.recording import Recording
from workers.ecg.sources.open import open_source
from workers.errors import UserError
from workers.plugins.registry import register_reader, unregister

LEAD = LEADS[1]


def assert_holds_both_leads(recording):
    assert (recording.fs, recording.leads[:2]) == (500, ("I", "II"))
    np.testing.assert_allclose(recording.signal[:2], LEADS, atol=1e-6)


def assert_default_lead(recording):
    assert recording.fs == 500
    np.testing.assert_allclose(recording.signal[choose_lead(recording, None)], LEAD, atol=1e-6)


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_same_leads(tmp_path, name):
    WRITERS[name](tmp_path / name)
    recording = read_recording(tmp_path / name)
    assert_holds_both_leads(recording)
    assert recording.name == name.partition(".")[0]
    if name.endswith((".xml", ".dcm")):
        assert (recording.date, recording.sex, recording.age, recording.warnings) == (
            "2024-03-14",
            "female",
            43,
            (),
        )


def test_every_format_is_found_in_a_folder_and_through_a_manifest(tmp_path):
    for name, write in WRITERS.items():
        write(tmp_path / name)
    writers.write_dicom(tmp_path / "IM0001")
    (tmp_path / "old.scp").write_bytes(bytes(100))
    source = open_source(str(tmp_path))
    names = sorted([name.partition(".")[0] for name in WRITERS] + ["IM0001"], key=str.casefold)
    assert source.names() == names
    assert "old.scp is SCP-ECG" in source.notes[0]
    (tmp_path / "manifest.csv").write_text(
        "path,subject\n" + "".join(f"{n},a\n" for n in [*WRITERS, "IM0001"])
    )
    for opened in (source, open_source(str(tmp_path))):
        assert opened.names() == names
        for index in range(len(names)):
            assert_holds_both_leads(opened.load(index))


def test_arrays_and_workbooks_that_are_not_ecg_are_passed_over(tmp_path):
    (tmp_path / "data").mkdir()
    for name in ("a", "b"):
        writers.write_matlab(tmp_path / f"data/{name}.mat")
    (tmp_path / "data/c.mat").write_bytes(bytes(300))
    np.save(tmp_path / "labels.npy", np.arange(100) % 3)
    writers.write_workbook(tmp_path / "people.xlsx", {"People": [["subject", "age"], ["a", 30]]})
    source = open_source(str(tmp_path))
    assert (source.names(), source.layout) == (["a", "b", "c"], "a subject per file")
    assert source.notes == ("Not taken for recordings: labels.npy, people.xlsx.",)


def test_a_user_s_reader_serves_files_folders_and_manifests(tmp_path):
    (tmp_path / "a.RAW").write_bytes(MICROVOLTS[1].tobytes())
    (tmp_path / "list.csv").write_text("path,subject\na.RAW,ann")
    register_reader(
        "raw", lambda path: Recording(np.fromfile(path, "<i2"), fs=500, unit="uV"), suffixes="raw"
    )
    try:
        assert read_recording(tmp_path / "a.RAW").subject == "a"
        for data in (tmp_path / "a.RAW", tmp_path, tmp_path / "list.csv"):
            assert_default_lead(open_source(str(data)).load(0))
        before = open_source(str(tmp_path)).fingerprint()
        for read, message in (
            (lambda path: 1 / 0, "on .* failed.*ZeroDivisionError"),
            (lambda path: [1], "returned a list"),
        ):
            register_reader("raw", read, suffixes="raw")
            assert open_source(str(tmp_path)).fingerprint() != before
            with pytest.raises(UserError, match=f"The reader 'raw' {message}"):
                read_recording(tmp_path / "a.RAW")
    finally:
        unregister("raw")


def test_the_sample_that_pydicom_ships_reads_as_pydicom_reads_it():
    path = Path(pydicom.__file__).parent / "data/test_files/waveform_ecg.dcm"
    recording = read_recording(path)
    assert (recording.fs, recording.leads[2:5], recording.date) == (1000, ("III", "aVR", "aVL"), "2013-01-25")
    np.testing.assert_allclose(recording.signal, pydicom.dcmread(path).waveform_array(0).T / 1000, atol=1e-6)


@pytest.mark.parametrize(
    "syntax", ["ImplicitVRLittleEndian", "ExplicitVRBigEndian", "DeflatedExplicitVRLittleEndian"]
)
def test_dicom_reads_in_every_transfer_syntax(tmp_path, syntax):
    writers.write_dicom(tmp_path / "a.dcm", getattr(pydicom.uid, syntax))
    assert_holds_both_leads(read_recording(tmp_path / "a.dcm"))


def test_dicom_s_padding_is_missing_and_an_image_is_named(tmp_path):
    def pad(dataset):
        dataset.WaveformSequence[1].add_new("WaveformPaddingValue", "OW", struct.pack("<h", 200))

    writers.write_dicom(tmp_path / "a.dcm", change=pad)
    assert np.isnan(read_recording(tmp_path / "a.dcm").signal).tolist() == (MICROVOLTS == 0).tolist()
    writers.write_dicom(tmp_path / "a.dcm", change=lambda dataset: dataset.pop("WaveformSequence"))
    with pytest.raises(UserError, match="holds no rhythm waveform; it may be an image"):
        read_recording(tmp_path / "a.dcm")


def test_aecg_leads_that_were_recorded_in_turn_keep_their_times(tmp_path):
    first = writers.spell_aecg_set({"I": MICROVOLTS[0, :750]})
    second = writers.spell_aecg_set({"AVR": MICROVOLTS[0, 750:]}, "20240314093001.500")
    writers.write_aecg(tmp_path / "a.xml", first + second + writers.spell_aecg_set({"II": MICROVOLTS[1]}))
    recording = read_recording(tmp_path / "a.xml")
    assert recording.leads == ("I", "aVR", "II")
    expected = [np.where(TIMES < 1.5, LEADS[0], np.nan), np.where(TIMES < 1.5, np.nan, LEADS[0]), LEAD]
    np.testing.assert_allclose(recording.signal, expected, atol=1e-6)


@pytest.mark.parametrize(("encoding", "name"), [("UTF-16", "Zoë"), ("Shift_JIS", "山田")])
def test_muse_gives_the_limb_leads_that_it_does_not_store(tmp_path, encoding, name):
    writers.write_muse(tmp_path / "a.txt", encoding, name)
    recording = read_recording(tmp_path / "a.txt")
    one, two = LEADS
    assert recording.leads[2:] == ("III", "aVR", "aVL", "aVF")
    expected = [two - one, -(one + two) / 2, one - two / 2, two - one / 2]
    np.testing.assert_allclose(recording.signal[2:], expected, atol=1e-6)


BREATH = np.sin(np.arange(3000) / 300)
VARIABLES = {
    "column": {"ecg": LEAD[:, None], "fs": 500, "peaks": np.arange(60)},
    "times": {"t": TIMES, "x": LEAD},
    "time column": {"data": np.c_[TIMES, LEAD]},
    "rows": {"val": LEADS, "sampling_rate": 500.0, "labels": ["I ", "II"]},
    "longer others": {"resp": BREATH, "fs_resp": 25, "ecg": LEAD, "fs_ecg": 500, "heart_rate": 70},
    "nested": {"s": {"ECG": {"data": LEAD, "fs": 500}, "resp": {"data": BREATH, "fs": 25}}},
    "struct array": {
        "ch": np.array([("I", LEADS[0], 500), ("II", LEAD, 500)], [("name", "O"), ("data", "O"), ("fs", "O")])
    },
    "biopac": {
        "data": 1000 * LEADS.T,
        "labels": ["EMG", "ECG"],
        "units": ["uV", "uV"],
        "isi": 2,
        "isi_units": "ms",
    },
    "labchart": {
        "data": LEADS.ravel(),
        **{"datastart": [[1], [1001]], "dataend": [[1000], [2000]], "samplerate": [[500], [500]]},
        "titles": ["Pulse", "ECG  "],
    },
    "odd company": {
        "ecg": LEAD,
        "fs": 500,
        "a": scipy.sparse.eye(9).tocsc(),
        "b": {"c": 1j, "d": []},
        "e": "",
    },
}


@pytest.mark.parametrize("layout", VARIABLES)
def test_matlab_variables_as_people_save_them(tmp_path, layout):
    scipy.io.savemat(tmp_path / "a.mat", VARIABLES[layout])
    assert_default_lead(read_recording(tmp_path / "a.mat"))


def test_a_matlab_4_file_without_its_header_needs_a_rate(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"val": LEAD}, format="4")
    with pytest.raises(UserError, match=r"Put a\.hea beside it, or give the rate"):
        read_recording(tmp_path / "a.mat")
    assert_default_lead(read_recording(tmp_path / "a.mat", 500))


def test_twelve_unnamed_leads_are_named_only_if_their_sums_fit(tmp_path):
    one, two = LEADS
    twelve = np.array([one, two, two - one, -(one + two) / 2, one - two / 2, two - one / 2, *[one] * 6])
    np.save(tmp_path / "a.npy", twelve.T)
    assert_default_lead(read_recording(tmp_path / "a.npy", 500))
    np.save(tmp_path / "a.npy", twelve[::-1])
    assert read_recording(tmp_path / "a.npy", 500).leads[0] == "column 1"


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_no_pickle_is_ever_loaded(tmp_path):
    trap = np.array([Trap(tmp_path / "ran")])
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "a.npz", ecg=trap)
    for name in ("a.npy", "a.npz"):
        with pytest.raises(UserError, match="pickled Python objects"):
            read_recording(tmp_path / name)
    np.savez(tmp_path / "a.npz", ecg=LEAD, fs=500, about=trap)
    assert "about" in read_recording(tmp_path / "a.npz").warnings[0]
    assert not (tmp_path / "ran").exists()


def make_frame(**attributes):
    frame = pd.DataFrame({"who": "Ada", "site": 'a "b"\tc', "arm": "x", "ecg": LEAD.astype(np.float32)})
    frame.attrs = attributes
    return frame


@pytest.mark.parametrize(
    "make",
    [
        lambda: make_frame(fs=500),
        lambda: make_frame().assign(fs=500),
        lambda: make_frame().set_index(
            pd.date_range("2024-03-14", periods=1000, freq="2ms", tz="Europe/Paris")
        ),
        lambda: make_frame().assign(since=pd.to_timedelta(TIMES, "s")),
        lambda: pd.DataFrame({"time": TIMES[::50], "ecg": list(LEAD.reshape(-1, 50))}),
        lambda: pd.DataFrame({"sampling_rate": [500], "II": [LEAD]}),
    ],
)
def test_parquet_tables_as_pandas_saves_them(tmp_path, make):
    make().to_parquet(tmp_path / "a.parquet")
    assert_default_lead(read_recording(tmp_path / "a.parquet"))


def test_a_workbook_s_clock_times_give_the_rate_and_the_day(tmp_path):
    start = datetime.datetime(2024, 3, 14, 9, 30)
    rows = [[start + datetime.timedelta(seconds=t), v] for t, v in zip(TIMES, LEAD, strict=True)]
    writers.write_workbook(tmp_path / "a.xlsx", {"Pulse": [[70, 1]] * 99, "Two": [["When", "ECG"], *rows]})
    recording = read_recording(tmp_path / "a.xlsx")
    assert_default_lead(recording)
    assert recording.date == "2024-03-14"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.bin", bytes(16) + b"SCPECG", "is SCP-ECG.*save2gdf"),
        ("a.xml", '<?xml version="1.0"?><restingecgdata/>'.encode("utf-16"), "is Philips.*sierraecg"),
        ("a.xml", b"<notes>1</notes>", "is an XML document of a kind that is not known"),
        ("a.dat", b"\x89HDF\r\n\x1a\n", "is HDF5.*h5py"),
        ("a.mat", b"MATLAB 7.3 MAT-file" + bytes(600), "is a MATLAB 7.3 file.*-v7"),
        ("a.acq", bytes(600), "is a BIOPAC.*acq2txt"),
        ("a.atc", b"ALIVE\0\0\0", "is an AliveCor.*EDF"),
        ("a.json", b'{"ecg": [1, 2, 3]}', "is JSON"),
        ("a.pkl", b"\x80\x04\x00", "is a Python pickle"),
        ("a.pdf", b"%PDF-1.7\n", "is a PDF"),
        ("a.zip", b"PK\x03\x04", "is an archive.*Unpack"),
        ("a.edf.gz", gzip.compress(bytes(600), mtime=0), "Unpack it first"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named_with_a_way_to_convert_it(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(UserError, match=message):
        read_recording(tmp_path / name)


@pytest.mark.parametrize("entity", ['SYSTEM "file://{secret}"', '"ha"'])
def test_xml_entities_are_refused(tmp_path, entity):
    (tmp_path / "secret").write_text("the secret")
    declared = f"<!DOCTYPE RestingECG [<!ENTITY e {entity.format(secret=tmp_path / 'secret')}>]>"
    (tmp_path / "a.xml").write_text(f"{declared}<RestingECG>&e;</RestingECG>")
    with pytest.raises(UserError, match="declares XML entities"):
        read_recording(tmp_path / "a.xml")


def write_oversized(folder):
    """Write small files that unpack to, or claim, far more. Return what each one's refusal must say."""
    size = 80 * 2**20
    (folder / "a.csv.gz").write_bytes(gzip.compress(b"0\n" * 2**22) * 500)
    for name, member in (("a.npz", "ecg.npy"), ("a.xlsx", "xl/worksheets/sheet1.xml")):
        with zipfile.ZipFile(folder / name, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr(member, bytes(size))
    writers.write_matlab(folder / "cells.mat")
    content, packed = (folder / "cells.mat").read_bytes(), zlib.compress(bytes(size), 1)
    (folder / "a.mat").write_bytes(content[:128] + struct.pack("<II", 15, len(packed)) + packed)
    (folder / "cells.mat").write_bytes(
        content.replace(struct.pack("<4i", 5, 8, 1, 2), struct.pack("<4i", 5, 8, 2**15, 2**15), 1)
    )
    writers.write_dicom(
        folder / "a.dcm",
        pydicom.uid.DeflatedExplicitVRLittleEndian,
        lambda dataset: dataset.add_new("EncapsulatedDocument", "OB", bytes(size)),
    )
    parquet.write_table(pa.table({"ecg": np.zeros(size // 8, np.int8)}), folder / "a.parquet")
    with (folder / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**11,)}
        )
    (folder / "tags.xml").write_text("<RestingECG>" + "<a>" * 2_000_000)
    with (folder / "long.xml").open("wb") as file:
        file.write(b'<?xml version="1.0"?><AnnotatedECG>')
        file.truncate(2**32)
    packed_names = ("a.csv.gz", "a.npz", "a.xlsx", "a.mat", "a.dcm", "a.parquet")
    return dict.fromkeys(packed_names, "over 100 times its size") | {
        "cells.mat": "claims the size [32768, 32768]",
        "a.npy": "is damaged",
        "tags.xml": "over 1,000,000 tags",
        "long.xml": "the limit for such a file is 64 MiB",
    }


REFUSE_UNDER_A_CAP = """
import resource, sys
from pathlib import Path
import openpyxl, psutil, pyarrow.parquet, pydicom, scipy.io
from workers.ecg.io.read import read_recording
from workers.errors import UserError

cap = psutil.Process().memory_info().vms + 400 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for name in sys.argv[1:]:
    try:
        print(read_recording(Path(name), 500).seconds)
    except UserError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
def test_what_is_past_a_limit_is_refused_under_a_cap_on_memory(tmp_path):
    expected = write_oversized(tmp_path)
    command = [sys.executable, "-c", REFUSE_UNDER_A_CAP, *(str(tmp_path / name) for name in expected)]
    messages = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    for message, cause in zip(messages, expected.values(), strict=True):
        assert cause in message
