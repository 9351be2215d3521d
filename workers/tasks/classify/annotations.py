"""Writing classified beats as CSV and as WFDB annotations."""

import tempfile
from pathlib import Path

import numpy as np

from workers.files import write_atomically
from workers.tasks.classify.model import Classification

ANNOTATOR = "aami"  # the suffix of the WFDB file


def write_beat_table(path: Path, beats: Classification) -> None:
    """One row per beat: its sample, its time in seconds, its class, and the probability of each class."""
    with write_atomically(path) as file:
        file.write(f"sample,seconds,class,{','.join(f'p_{name}' for name in beats.classes)}\n".encode())
        for sample, label, chances in zip(beats.samples, beats.labels, beats.probabilities, strict=True):
            cells = ",".join(f"{chance:.4f}" for chance in chances)
            file.write(f"{sample},{sample / beats.fs:.4f},{label},{cells}\n".encode())


def write_wfdb(path: Path, beats: Classification) -> None:
    """The letters of the AAMI classes are WFDB beat symbols too."""
    import wfdb

    # wfdb refuses many file names, and does not write atomically.
    with tempfile.TemporaryDirectory() as folder:
        symbols = beats.labels.tolist()
        wfdb.wrann("beats", ANNOTATOR, np.asarray(beats.samples), symbols, fs=beats.fs, write_dir=folder)
        content = (Path(folder) / f"beats.{ANNOTATOR}").read_bytes()
    with write_atomically(path) as file:
        file.write(content)
