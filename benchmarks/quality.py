"""Signal quality: the monitor's false alerts in electrode noise, and how much clean signal is flagged.

python benchmarks/quality.py [--nstdb DIR] [--mitdb DIR] [--json]
"""

import argparse
import json
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from workers.ecg.aami import classify_symbols
from workers.ecg.beats.offline_detector import check_beats, match_beats
from workers.ecg.beats.spans import NOISY, POOR, cover
from workers.ecg.leads import choose_lead
from workers.ecg.recording import BeatLabels, Recording
from workers.ecg.sources.open import open_source
from workers.ecg.streaming.stream import cut_blocks, measure_signal
from workers.tasks.anomaly.beats import TOLERANCE
from workers.tasks.anomaly.monitor import Beat, Monitor
from workers.tasks.anomaly.settings import AnomalySettings
from workers.tasks.core.mitdb import DS1, DS2


def load_labelled(folder: Path) -> Iterator[tuple[Recording, np.ndarray, BeatLabels]]:
    """Yield each recording that has beat labels, its default lead, and the labels."""
    source = open_source(str(folder))
    for index in range(len(source.names())):
        recording = source.load(index)
        if recording.labels is not None:
            yield recording, recording.signal[choose_lead(recording, None)], recording.labels


def is_in_noise(seconds: np.ndarray) -> np.ndarray:
    """nstdb has noise for two minutes in every four, from minute 5 on."""
    return (seconds >= 300) & ((seconds - 300) % 240 < 120)


def count_alerts(signal: np.ndarray, fs: float, labels: BeatLabels, checks: bool) -> dict[str, float]:
    """An alert is false unless it lies on a beat that is labelled abnormal."""
    monitor = Monitor(AnomalySettings(signal_checks=checks), fs)
    events = [event for block in cut_blocks(signal, fs) for event in monitor.push(block)] + monitor.finish()
    beats = [event for event in events if isinstance(event, Beat)]
    times, alert = np.array([beat.time for beat in beats]), np.array([beat.alert for beat in beats])
    found, labelled = match_beats(np.rint(times * fs), labels.samples, TOLERANCE * fs).T
    abnormal, in_noise = classify_symbols(labels.symbols) > 0, is_in_noise(labels.samples / fs)
    false = alert.copy()
    false[found[abnormal[labelled]]] = False
    judged, alerted = np.zeros((2, len(abnormal)), bool)
    judged[labelled], alerted[labelled] = [beats[index].status == "ok" for index in found], alert[found]
    watched = ~in_noise & (np.arange(len(abnormal)) >= monitor.settings.warmup)
    return {
        "false alerts per 100 normal beats": 100 * false.sum() / (~abnormal).sum(),
        "the same within the noise": 100 * false[is_in_noise(times)].sum() / (~abnormal & in_noise).sum(),
        "% of clean beats judged": 100 * judged[watched].mean(),
        "% of clean abnormal beats alerted": 100 * alerted[watched & abnormal].mean(),
    }


def measure_noise(folder: Path) -> dict[str, Any]:
    rows = {}
    for recording, signal, labels in load_labelled(folder):
        spans = check_beats(signal, recording.fs).spans
        in_noise = labels.samples[is_in_noise(labels.samples / recording.fs)]
        flagged = {
            f"% of beats in noise that inspect calls {level}": 100
            * cover([span for span in spans if span.level == level], in_noise).mean()
            for level in (NOISY, POOR)
        }
        rows[recording.name] = count_alerts(signal, recording.fs, labels, True) | flagged
        rows[f"{recording.name} without checks"] = count_alerts(signal, recording.fs, labels, False)
    return rows


def measure_clean(folder: Path) -> dict[str, Any]:
    """The percentages of the labelled beats that each detector flags, and the stream's errors."""
    counts = {group: Counter[str]() for group in ("DS1", "DS2", "all")}
    for recording, signal, labels in load_labelled(folder):
        fs, spans = recording.fs, check_beats(signal, recording.fs).spans
        parts = list(measure_signal(signal, fs))
        samples = np.rint(np.concatenate([part.beats.seconds for part in parts]) * fs)
        found = match_beats(samples, labels.samples, TOLERANCE * fs)[:, 0]
        row = {
            "beats": len(labels.samples),
            **{
                f"% {level} offline": cover([s for s in spans if s.level == level], labels.samples).sum()
                for level in (NOISY, POOR)
            },
            "% noisy in the stream": np.concatenate([part.noisy for part in parts])[found].sum(),
            "% missed by the stream": len(labels.samples) - len(found),
            "% false in the stream": len(samples) - len(found),
        }
        for group, names in (("DS1", DS1), ("DS2", DS2), ("all", [recording.name])):
            if recording.name in names:
                counts[group].update(row)
    return {
        group: {name: 100 * count / total["beats"] for name, count in total.items() if name != "beats"}
        for group, total in counts.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("nstdb", "mitdb"):
        parser.add_argument(f"--{name}", type=Path, help=f"the folder that `ecgswarm download {name}` fills")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    if not (arguments.nstdb or arguments.mitdb):
        parser.error("give --nstdb, --mitdb or both")
    rows = measure_noise(arguments.nstdb) if arguments.nstdb else {}
    rows |= measure_clean(arguments.mitdb) if arguments.mitdb else {}
    if arguments.json:
        print(json.dumps(rows, indent=2))
        return
    for name, row in rows.items():
        print(name, *(f"  {value:6.2f} {what}" for what, value in row.items()), sep="\n")


if __name__ == "__main__":
    main()
