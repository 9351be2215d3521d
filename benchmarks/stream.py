"""The streaming monitor: its speed, its memory over a day, and its delineation against the QT database.

python benchmarks/stream.py [--hours 24] [--qtdb DIR] [--json]
"""

import argparse
import json
import os
import time
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import psutil
import wfdb

from orchestrator.monitor.feeds import Feed
from orchestrator.monitor.session import Targets, run_monitor
from workers.ecg.beats.offline_detector import match_beats
from workers.ecg.dsp.filters import resample
from workers.ecg.io.read import read_recording
from workers.ecg.leads import choose_lead
from workers.ecg.sources.synthetic import SyntheticSource
from workers.ecg.streaming.delineate import MARKS
from workers.ecg.streaming.stream import cut_blocks, measure_signal
from workers.tasks.anomaly.monitor import Monitor
from workers.tasks.anomaly.settings import AnomalySettings
from workers.tasks.core.mitdb import DS2

FS, PIECE_SECONDS = 360.0, 600
TUNING_RECORDS = 27


def make_pieces(count: int) -> Iterator[np.ndarray]:
    """Ten minutes each of one synthetic person. No two are alike, so the HTM keeps learning."""
    source = SyntheticSource(subjects=1, recordings=count, seconds=PIECE_SECONDS, ectopic=0.05)
    for index in range(count):
        recording = source.load(index)
        yield resample(recording.signal[0], recording.fs, FS)


def measure_stream(pieces: int, block_seconds: float) -> dict[str, Any]:
    """Time what the command runs: filter, detection, delineation, HTM, JSON lines and keeping strips."""
    monitor, process = Monitor(AnomalySettings(), FS), psutil.Process()
    spent, resident = [], []

    def read(start: int) -> Iterator[np.ndarray]:
        for piece in make_pieces(pieces):
            before = time.process_time()
            yield from cut_blocks(piece, FS, block_seconds)
            spent.append(time.process_time() - before)
            resident.append(process.memory_info().rss / 2**20)

    with TemporaryDirectory() as folder, Path(os.devnull).open("w") as nowhere, redirect_stdout(nowhere):
        run_monitor(monitor, Feed("synthetic", "II", FS, "", read), Targets(report=Path(folder, "page.html")))
    return {
        "hours": pieces * PIECE_SECONDS / 3600,
        "beats": monitor.beats,
        "times_real_time": pieces * PIECE_SECONDS / sum(spent),
        "mib_by_tenth": [round(float(max(part)), 1) for part in np.array_split(resident, min(pieces, 10))],
    }


def read_marks(record: Path, fs: float) -> np.ndarray:
    """One row per marked beat, in seconds: its peak, then MARKS. NaN where there is no mark."""
    notes = wfdb.rdann(str(record), "q1c")
    symbols, samples = ["", *notes.symbol, ""], [0, *notes.sample, 0]
    rows: list[list[float]] = []
    p_wave = [np.nan, np.nan]
    for at, symbol in enumerate(notes.symbol, 1):
        ends = [
            samples[at + way] if symbols[at + way] == mark else np.nan for way, mark in ((-1, "("), (1, ")"))
        ]
        if symbol == "p":
            p_wave = ends
        elif symbol == "t" and rows:
            rows[-1][-2:] = ends
        elif symbol not in "()tu":
            rows.append([samples[at], *p_wave, *ends, np.nan, np.nan])
            p_wave = [np.nan, np.nan]
    return np.array(rows) / fs


def delineate_record(record: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return our marks and the cardiologists', in ms, for each beat that they marked."""
    recording = read_recording(record)
    parts = measure_signal(recording.signal[choose_lead(recording, None)], recording.fs)
    rows = [np.column_stack([one.beats.seconds, one.beats.seconds[:, None] + one.marks]) for one in parts]
    ours, theirs = 1000 * np.concatenate(rows), 1000 * read_marks(record, recording.fs)
    found, marked = match_beats(ours[:, 0], theirs[:, 0], 150).T
    aligned = np.full(theirs.shape, np.nan)
    aligned[marked] = ours[found]
    return aligned[:, 1:], theirs[:, 1:]


def summarise_errors(records: list[tuple[np.ndarray, np.ndarray]]) -> dict[str, Any]:
    ours, theirs = (np.concatenate(side) for side in zip(*records, strict=True))
    rows: dict[str, Any] = {}
    for column, name in enumerate(MARKS):
        each = [(found - marked)[:, column] for found, marked in records]
        each = [errors[np.isfinite(errors)] for errors in each]
        errors = np.concatenate(each)
        rows[name] = {
            "marks": int(np.isfinite(theirs[:, column]).sum()),
            "found": len(errors) / np.isfinite(theirs[:, column]).sum(),
            "mean_ms": errors.mean(),
            "sd_ms": errors.std(ddof=1),
            "record_sd_ms": np.mean([within.std(ddof=1) for within in each if len(within) > 1]),
        }
    unmarked = np.isnan(theirs[:, 0])
    spurious = np.isfinite(ours[unmarked, 0]).sum() / max(unmarked.sum(), 1)
    return {"records": len(records), "marks": rows, "p_where_unmarked": spurious}


def measure_delineation(folder: Path) -> dict[str, Any]:
    """The tuning half is every other record that is no excerpt of DS2, and the first few between them."""
    records = {path.stem: delineate_record(path.with_suffix("")) for path in sorted(folder.glob("*.q1c"))}
    allowed = [name for name in records if name.removeprefix("sel") not in DS2]
    tuning = [*allowed[::2], *allowed[1::2]][:TUNING_RECORDS]
    halves = {
        "tuning": tuning,
        "other": [name for name in records if name not in tuning],
        "all": list(records),
    }
    return {
        half: summarise_errors([records[name] for name in names]) for half, names in halves.items() if names
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--hours", type=float, default=24, help="of the long stream; 0 leaves the streams out"
    )
    parser.add_argument("--qtdb", type=Path, help="the folder that `ecgswarm download qtdb` fills")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    streams = {}
    if pieces := round(arguments.hours * 3600 / PIECE_SECONDS):
        measure_stream(1, 120)  # loads the compiled kernels
        streams = {"blocks of 120 s": measure_stream(pieces, 120), "blocks of 1 s": measure_stream(1, 1)}
    delineation = measure_delineation(arguments.qtdb) if arguments.qtdb else {}
    if arguments.json:
        print(json.dumps({"streams": streams, "delineation": delineation}, indent=2))
        return
    for name, run in streams.items():
        print(f"{name}: {run['hours']:.1f} h, {run['times_real_time']:,.0f} times real time")
        print(f"  MiB in each tenth: {run['mib_by_tenth']}")
    for half, result in delineation.items():
        print(
            f"{half}: {result['records']} records; P in {result['p_where_unmarked']:.0%} of beats with none"
        )
        for name, row in result["marks"].items():
            print(
                f"  {name:9} {row['found']:6.1%} of {row['marks']:4}, error {row['mean_ms']:5.1f} ms, "
                f"SD {row['sd_ms']:4.1f} ms, within a record {row['record_sd_ms']:4.1f} ms"
            )


if __name__ == "__main__":
    main()
