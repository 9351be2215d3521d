"""Beat detection on MIT-BIH, and the time and memory that a day-long recording takes.

python benchmarks/reading.py [--mitdb DIR] [--formats wfdb edf csv] [--hours 24] [--model FILE] [--json]
"""

import argparse
import importlib.util
import io
import json
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.cli.commands.classify import classify
from workers.ecg.beats.offline_detector import find_beats, match_beats
from workers.ecg.dsp.filters import resample
from workers.ecg.io.read import read_recording
from workers.ecg.leads import choose_lead
from workers.ecg.recording import Recording
from workers.ecg.sources.open import open_source
from workers.ecg.sources.synthetic import SyntheticSource

DS1 = "101 106 108 109 112 114 115 116 118 119 122 124 201 203 205 207 208 209 215 220 223 230"
PACED = "102 104 107 217"
TOLERANCE_SECONDS = 0.15
LONG_FS, TILE_SECONDS, GAIN = 250, 864, 1000  # ten tiles make 2.4 hours


def score_detector(
    detect: Callable[[np.ndarray, float], np.ndarray], recordings: list[Recording]
) -> dict[str, Any]:
    counts = {name: np.zeros(3, int) for name in ("DS1", "DS2", "paced", "all")}
    spent = 0.0
    for recording in recordings:
        if recording.labels is None:
            raise SystemExit(f"{recording.name} has no beat labels.")
        reference = recording.labels.samples
        started = time.process_time()
        found = detect(recording.signal[choose_lead(recording, None)], recording.fs)
        spent += time.process_time() - started
        matched = len(match_beats(found, reference, TOLERANCE_SECONDS * recording.fs))
        name = recording.name
        for group in ("all", "DS1" if name in DS1.split() else "paced" if name in PACED.split() else "DS2"):
            counts[group] += (matched, len(reference), len(found))
    scores = {
        group: {
            "beats": int(reference),
            "missed": int(reference - matched),
            "false": int(found - matched),
            "sensitivity": matched / reference,
            "positive_predictivity": matched / found,
        }
        for group, (matched, reference, found) in counts.items()
    }
    return {"groups": scores, "times_real_time": sum(recording.seconds for recording in recordings) / spent}


def measure_detection(folder: Path) -> dict[str, Any]:
    source = open_source(str(folder))
    recordings = [source.load(index) for index in range(len(source.names()))]
    detectors: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
        "ecgswarm": find_beats,
        "ecgswarm without checks": partial(find_beats, checks=False),
    }
    if importlib.util.find_spec("sleepecg"):
        detectors["sleepecg"] = importlib.import_module("sleepecg").detect_heartbeats
    return {name: score_detector(detect, recordings) for name, detect in detectors.items()}


def write_long(folder: Path, kind: str, tiles: int) -> Path:
    """Write two synthetic leads, a tile at a time."""
    recording = SyntheticSource(subjects=1, seconds=TILE_SECONDS, ectopic=0.02).load(0)
    values = np.rint(resample(recording.signal, recording.fs, LONG_FS) * GAIN).astype("<i2")
    path = folder / {"wfdb": "long.dat", "edf": "long.edf", "csv": "long.csv"}[kind]
    if kind == "wfdb":
        head, tile = b"", values.T.tobytes()
        lines = [f"long 2 {LONG_FS} {tiles * values.shape[1]}"]
        lines += [
            f"long.dat 16 {GAIN} 16 0 0 {int(row.sum()) * tiles % 2**16} 0 {name}"
            for row, name in zip(values, recording.leads, strict=True)
        ]
        path.with_suffix(".hea").write_text("\n".join(lines))
    elif kind == "edf":
        import edfio

        signals = [
            edfio.EdfSignal(row / GAIN, LONG_FS, label=name, physical_dimension="mV")
            for row, name in zip(values, recording.leads, strict=True)
        ]
        whole = edfio.Edf(signals).to_bytes()
        head, tile = whole[:236] + f"{tiles * TILE_SECONDS:<8}".encode() + whole[244:768], whole[768:]
    else:
        head = f"Sample rate,{LONG_FS} Hz\nII [uV],V1 [uV]\n".encode()
        tile = "".join(f"{one},{other}\n" for one, other in values.T.tolist()).encode()
    with path.open("wb") as file:
        file.write(head)
        for _ in range(tiles):
            file.write(tile)
    return path


def read_and_detect(path: Path, model: Path | None) -> dict[str, float]:
    """Run in a process of its own, so that the peak of its memory is its own."""
    importlib.import_module({".dat": "wfdb", ".edf": "edfio", ".csv": "csv"}[path.suffix])
    started = time.process_time()
    if model:
        with redirect_stdout(io.StringIO()) as printed:
            classify(model, path, path.parent / "labels", as_json=True)
        answer = json.loads(printed.getvalue())
        seconds, beats = answer["seconds"], answer["beats"]
    else:
        recording = read_recording(path)
        seconds, beats = recording.seconds, len(find_beats(recording.signal[0], recording.fs))
    spent = time.process_time() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return {"hours": seconds / 3600, "beats": beats, "cpu_seconds": spent, "peak_mib": peak}


def measure_long(kind: str, hours: float, model: Path | None) -> dict[str, Any]:
    runs = []
    tiles = max(1, round(hours * 3600 / TILE_SECONDS / 10))
    for count in (tiles, 10 * tiles):
        # A fork server's children do not inherit this process's peak of memory, as spawned ones do.
        context = multiprocessing.get_context("forkserver")
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, context) as pool:
            runs.append(pool.submit(read_and_detect, write_long(Path(folder), kind, count), model).result())
    short, long = runs
    ratios = {"time_ratio": "cpu_seconds", "memory_ratio": "peak_mib"}
    return {"short": short, "long": long} | {name: long[key] / short[key] for name, key in ratios.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--mitdb", type=Path, help="the folder that `ecgswarm download mitdb` fills")
    parser.add_argument("--formats", nargs="*", choices=("wfdb", "edf", "csv"), default=["wfdb"])
    parser.add_argument(
        "--hours", type=float, default=24, help="of the long recording; the short one has a tenth"
    )
    parser.add_argument("--model", type=Path, help="measure `ecgswarm classify` with this model instead")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    long = {kind: measure_long(kind, arguments.hours, arguments.model) for kind in arguments.formats}
    detection = measure_detection(arguments.mitdb) if arguments.mitdb else {}
    if arguments.json:
        print(json.dumps({"detection": detection, "long": long}, indent=2))
        return
    for name, result in detection.items():
        print(f"{name}: {result['times_real_time']:,.0f} times real time")
        for group, row in result["groups"].items():
            print(
                f"  {group:6} {row['beats']:7,} beats, {row['missed']:4} missed, {row['false']:4} false: "
                f"Se {row['sensitivity']:.2%}, +P {row['positive_predictivity']:.2%}"
            )
    for kind, result in long.items():
        print(f"{kind}: {result['time_ratio']:.1f} x the time, {result['memory_ratio']:.2f} x the memory")
        for run in (result["short"], result["long"]):
            print(f"  {run['hours']:4.1f} h: {run['cpu_seconds']:.2f} s, {run['peak_mib']:.0f} MiB")


if __name__ == "__main__":
    main()
