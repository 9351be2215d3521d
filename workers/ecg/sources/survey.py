"""What a recording or a whole source holds, and what is wrong with it."""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from workers.ecg.beats.offline_detector import find_beats
from workers.ecg.blocks import digest_signal
from workers.ecg.dsp.stretches import find_stretches
from workers.ecg.leads import choose_lead
from workers.ecg.recording import Recording, Source
from workers.errors import UserError


def survey_recording(recording: Recording, lead: str | None) -> dict[str, Any]:
    """Describe one recording and the beats of one lead. Times are in seconds."""
    row, fs = choose_lead(recording, lead), recording.fs
    signal = recording.signal[row]
    beats = find_beats(signal, fs)
    stretches = find_stretches(signal, fs)
    stretch = np.searchsorted([start for start, _ in stretches], beats, "right")
    intervals = np.diff(beats)[np.diff(stretch) == 0] / fs
    unusable = (len(signal) - sum(stop - start for start, stop in stretches)) / fs
    warnings = list(recording.warnings)
    if unusable:
        warnings.append(
            f"{unusable:.3g} s of lead {recording.leads[row]} are missing or flat, and are not used."
        )
    return {
        "name": recording.name,
        "fs": fs,
        "seconds": recording.seconds,
        "lead": recording.leads[row],
        "leads": list(recording.leads),
        "beats": len(beats),
        "heart_rate": 60 / float(np.median(intervals)) if len(intervals) else None,
        "labelled_beats": None if recording.labels is None else len(recording.labels.samples),
        "date": recording.date,
        "sex": recording.sex,
        "age": recording.age,
        "unusable_seconds": unusable,
        "warnings": warnings,
        "beat_times": np.round(beats / fs, 4),
    }


def survey_source(
    source: Source, lead: str | None, strict: bool, progress: Callable[[int, int], None]
) -> dict[str, Any]:
    """Describe every recording together. Those that a task would leave out are named and not counted."""
    names = source.names()
    skipped: list[str] = []
    duplicates, warnings = [], []
    first_copies: dict[bytes, str] = {}
    subjects = defaultdict(list)
    for index, name in enumerate(names):
        try:
            recording = source.load(index)
            found = survey_recording(recording, lead)
            if not found.pop("beat_times").size:
                raise UserError(f"No beat is found in lead {found['lead']}.")
        except UserError as error:
            skipped.append(str(error) if name in str(error) else f"{name}: {error}")
            if strict:
                raise UserError(f"{skipped[0]} (Without --strict, this recording is skipped.)") from error
        else:
            digest = digest_signal(recording.signal[choose_lead(recording, lead)])
            if (first := first_copies.setdefault(digest, name)) != name:
                duplicates.append(f"{name} holds the same signal as {first}; left out.")
            else:
                subjects[recording.subject].append(found)
                warnings += [f"{name}: {warning}" for warning in found["warnings"]]
        progress(index + 1, len(names))
    if not subjects:
        raise UserError(f"None of the {len(names)} recordings in {source.name} can be used. {skipped[0]}")

    usable = [found for surveys in subjects.values() for found in surveys]
    days = [{found["date"] for found in surveys} - {None} for surveys in subjects.values()]
    return {
        "name": source.name,
        "synthetic": source.synthetic,
        "subjects": len(subjects),
        "subjects_with_several_recordings": sum(len(surveys) > 1 for surveys in subjects.values()),
        "subjects_with_several_days": sum(len(dates) > 1 for dates in days),
        "recordings": len(usable),
        "labelled_recordings": sum(bool(found["labelled_beats"]) for found in usable),
        "days": len(set().union(*days)),
        "leads": dict(Counter(found["lead"] for found in usable).most_common()),
        "rates": dict(Counter(f"{found['fs']:g}" for found in usable).most_common()),
        "seconds": sum(found["seconds"] for found in usable),
        "beats": sum(found["beats"] for found in usable),
        "skipped": len(skipped),
        "duplicates": len(duplicates),
        "problems": skipped + duplicates,
        "warnings": warnings,
    }
