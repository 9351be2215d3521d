"""The table of formats: how each is recognised, and what reads it or how to convert it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from workers.ecg.io.arrays.matlab import read_matlab
from workers.ecg.io.arrays.numpy_files import read_npy, read_npz
from workers.ecg.io.arrays.parquet import read_parquet
from workers.ecg.io.arrays.workbook import read_workbook
from workers.ecg.io.decode import detect_encoding
from workers.ecg.io.edf import read_edf
from workers.ecg.io.hospital.aecg import read_aecg
from workers.ecg.io.hospital.dicom import read_dicom
from workers.ecg.io.hospital.muse import read_muse
from workers.ecg.io.ishne import read_ishne
from workers.ecg.io.not_ecg import USE_INTERVALS
from workers.ecg.io.options import ReadOptions
from workers.ecg.io.text.read import read_text_recording
from workers.ecg.io.user_reader import call_reader
from workers.ecg.io.wfdb.read import read_wfdb
from workers.ecg.recording import Recording
from workers.plugins.parts import Reader
from workers.plugins.registry import list_parts

_START_BYTES = 2**14
_XML_ROOT = re.compile(
    r"(?:\s|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^\[>]*(?:\[.*?\]\s*)?>)*+<(?:\w+:)?(\w+)", re.DOTALL
)
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")


@dataclass(frozen=True)
class FileFormat:
    name: str  # as it stands after "is" in a sentence
    suffixes: tuple[str, ...] = ()
    mark: bytes = b""  # a pattern for the first bytes; for an XML document, for "xml:" and its root's name
    read: Callable[[Path, ReadOptions], Recording] | None = field(default=None, compare=False)
    advice: str = ""  # how to convert a format that is not read
    always_recording: bool = False  # If so, the suffix decides, and a folder lists every such file.


WFDB = FileFormat("a WFDB header", (".hea",), read=read_wfdb, always_recording=True)
TEXT = FileFormat("text", (".csv", ".tsv", ".txt", ".dat", ".gz"), read=read_text_recording)
WORKBOOK = FileFormat("an Excel workbook", (".xlsx", ".xlsm"), read=read_workbook)

_BIOSIG = "Convert it with BioSig: save2gdf -f=EDF FILE OUT.edf."
_EXPORT_EDF = ".export('OUT.edf')."
_FROM_DEVICE = "Export the recording from its own software as EDF, DICOM, HL7 aECG or CSV."

# The first format that fits is taken. A file that fits none is read as text.
FORMATS = (
    WFDB,
    FileFormat(
        "EDF",
        (".edf", ".bdf", ".rec"),
        rb"(?:0 {7}|\xffBIOSEMI).{160}\d\d\.\d\d\.\d\d\d\d\.",
        read_edf,
        always_recording=True,
    ),
    FileFormat("HL7 aECG", mark=rb"xml:AnnotatedECG$", read=read_aecg),
    FileFormat("GE MUSE XML", mark=rb"xml:RestingECG$", read=read_muse),
    FileFormat("DICOM", (".dcm", ".dicom"), rb".{128}DICM", read_dicom),
    FileFormat(
        "a MATLAB 7.3 file, which is HDF5",
        mark=rb"MATLAB 7\.3|MATLAB.{506}\x89HDF",
        advice="Save it again in MATLAB with save(FILE, '-v7').",
    ),
    FileFormat(
        "HDF5",
        (".h5", ".hdf5", ".hdf", ".nwb"),
        rb"\x89HDF\r\n",
        advice="Read the samples with h5py, and save them with numpy.savez(FILE, ecg=samples, fs=rate).",
    ),
    FileFormat("a MATLAB file", (".mat",), rb"MATLAB 5\.0 MAT-file", read_matlab),
    FileFormat("a NumPy array", (".npy",), rb"\x93NUMPY", read_npy),
    FileFormat("a NumPy archive", (".npz",), read=read_npz),
    FileFormat("Parquet", (".parquet", ".pq"), rb"PAR1\x15", read_parquet),
    FileFormat(
        "an old or encrypted Excel workbook",
        (".xls",),
        rb"\xd0\xcf\x11\xe0",
        advice="Save it as .xlsx or CSV, with no password.",
    ),
    WORKBOOK,
    FileFormat("a spreadsheet", (".ods", ".xlsb", ".numbers"), advice="Save it as .xlsx or CSV."),
    FileFormat("SCP-ECG", (".scp",), rb".{16}SCPECG", advice=_BIOSIG),
    FileFormat("an ISHNE Holter file", (".ecg", ".ishne"), rb"ISHNE1\.0", read_ishne),
    FileFormat("an ISHNE file of beat labels", mark=rb"ANN  1\.0", advice="Name the .ecg file beside it."),
    FileFormat(
        "a part of a BrainVision recording",
        (".vhdr", ".vmrk", ".eeg"),
        rb".{0,3}Brain ?Vision [\w -]{0,30}(?:Header|Marker) File",
        advice=f"Convert it with MNE: mne.io.read_raw_brainvision('NAME.vhdr'){_EXPORT_EDF}",
    ),
    FileFormat(
        "an XDF file of Lab Streaming Layer",
        (".xdf", ".xdfz"),
        rb"XDF:",
        advice="Read its ECG stream with pyxdf, and save it with numpy.savez(FILE, ecg=samples, fs=rate).",
    ),
    FileFormat("an MNE file (FIF)", (".fif",), advice=f"Convert it: mne.io.read_raw_fif(FILE){_EXPORT_EDF}"),
    FileFormat("GDF", (".gdf",), rb"GDF [0-9]\.", advice=_BIOSIG),
    FileFormat(
        "a Polar export of RR intervals or heart rates, not of ECG",
        (".hrm",),
        rb".{0,3}\[Params\]\s+Version=",
        advice=USE_INTERVALS,
    ),
    FileFormat(
        "a FIT activity, which has heart rates or RR intervals but no ECG",
        (".fit",),
        rb"[\x0c\x0e].{7}\.FIT",
        advice=f"Export the intervals as text. {USE_INTERVALS}",
    ),
    FileFormat("MFER", (".mwf",), advice=_BIOSIG),
    FileFormat(
        "Philips Sierra ECG XML",
        mark=rb"xml:restingecgdata$",
        advice="Read it with the Python package sierraecg, and save the leads as CSV or with numpy.savez.",
    ),
    FileFormat("GE CardioSoft XML", mark=rb"xml:CardiologyXML$", advice=_FROM_DEVICE),
    FileFormat(
        "a BIOPAC AcqKnowledge file",
        (".acq",),
        advice="Save it from AcqKnowledge as text or EDF, or convert it with acq2txt of the package bioread.",
    ),
    FileFormat(
        "an AliveCor Kardia file (ATC)",
        (".atc",),
        rb"ALIVE\0",
        advice="Read it with AliveCor's ATCpy, and save the leads as CSV or EDF.",
    ),
    FileFormat("a LabChart file", (".adicht",), advice="Export it from LabChart as text or MATLAB."),
    FileFormat("an XML document of a kind that is not known", (".xml",), rb"xml:", advice=_FROM_DEVICE),
    FileFormat(
        "JSON", mark=rb"\s*\[?\s*\{\s*\"[^\n]*\Z|\s*\[?\s*\{\s*\n\s*\"", advice="Save its samples as CSV."
    ),
    FileFormat(
        "a Python pickle",
        (".pkl", ".pickle", ".joblib", ".pt"),
        advice="A pickle can run code. If you trust it, load it yourself and save it with numpy.savez.",
    ),
    FileFormat("a PDF or a picture", mark=rb"%PDF-|\x89PNG|\xff\xd8\xff", advice=_FROM_DEVICE),
    FileFormat(
        "an archive",
        (".zip", ".7z", ".rar", ".tar", ".tgz", ".bz2", ".xz", ".zst"),
        rb"PK\x03\x04",
        advice="Unpack it, and name the folder.",
    ),
)


def list_formats() -> tuple[FileFormat, ...]:
    """Return the formats of the users' own readers, which come first, and then those of the table."""
    registered = [
        FileFormat(reader.name, reader.suffixes, read=partial(call_reader, reader), always_recording=True)
        for reader in list_parts(Reader).values()
    ]
    return (*registered, *FORMATS)


def find_user_reader(path: Path) -> Reader | None:
    readers = list_parts(Reader).values()
    return next((reader for reader in readers if path.name.lower().endswith(reader.suffixes)), None)


def find_format(path: Path) -> FileFormat:
    """Tell a file's format by its first bytes or its suffix. Text is text, whatever its suffix claims."""
    name = path.name.lower()
    formats = list_formats()
    for candidate in formats:
        if candidate.always_recording and name.endswith(candidate.suffixes):
            return candidate
    start, is_text = _read_mark(path)
    for candidate in formats:
        if candidate.mark and re.match(candidate.mark, start, re.DOTALL):
            return candidate
        if not is_text and name.endswith(candidate.suffixes):
            return candidate
    return TEXT


def _read_mark(path: Path) -> tuple[bytes, bool]:
    """Return what the formats' marks are matched against, and whether the file is plain text."""
    if not path.is_file():  # Opening a pipe would block. Reading it as text says what is wrong.
        return b"", True
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
    text = start.decode(detect_encoding(start), "replace").lstrip("\ufeff \t\r\n")
    if text.startswith("<") and (path.suffix.lower() == ".xml" or re.search(r"<\?xml|<!|</|/>|xmlns", text)):
        root = _XML_ROOT.match(text)
        return f"xml:{root[1] if root else ''}".encode(), False
    return start, bool(text) and not _BINARY.search(text)
