"""What a recording or a whole source holds, and what is wrong with it."""

from collections import Counter, defaultdict
from functools import partial
from typing import Any

import numpy as np

from workers.ecg.beats.offline_detector import check_beats
from workers.ecg.beats.spans import ABSENT, NOISY, POOR, Span
from workers.ecg.beats.usable import describe_faults
from workers.ecg.blocks import digest_signal
from workers.ecg.leads import choose_lead
from workers.ecg.recording import Recording, Source, accept_labels_only, digest_beats, list_cautions
from workers.ecg.sources.scan import Broken, Duplicates, Progress, explain_no_signal, scan_source
from workers.errors import UserError


def survey_recording(recording: Recording, lead: str | None) -> dict[str, Any]:
    """Describe one recording and the beats of one lead. Times are in seconds."""
    if not recording.leads:
        return _survey_labels(recording)
    row, fs = choose_lead(recording, lead), recording.fs
    checked = check_beats(recording.signal[row], fs)
    beats = checked.beats
    breaks = [span.start for span in checked.spans if not span.fault.keeps_beats]
    intervals = np.diff(beats)[np.diff(np.searchsorted(breaks, beats, "right")) == 0] / fs
    poor, noisy = ([span for span in checked.spans if span.level == level] for level in (POOR, NOISY))
    return {
        **_describe(recording, recording.leads[row], beats, intervals),
        "unusable_seconds": _count_seconds([span for span in poor if span.fault == ABSENT], fs),
        "quality": {
            "poor_seconds": _count_seconds(poor, fs),
            "stretches": [_describe_span(span, fs) for span in poor],
            "noisy_seconds": _count_seconds(noisy, fs),
            "noisy_stretches": [_describe_span(span, fs) for span in noisy],
        },
        "warnings": [*recording.warnings, *describe_faults(checked, fs, recording.leads[row])],
    }


def _survey_labels(recording: Recording) -> dict[str, Any]:
    """The beats are the labelled ones, and nothing is known of the signal's quality."""
    assert recording.labels is not None
    beats = recording.labels.samples
    intervals = np.diff(np.unique(beats)) / recording.fs
    return {
        **_describe(recording, None, beats, intervals),
        "unusable_seconds": 0.0,
        "quality": {"poor_seconds": 0.0, "stretches": [], "noisy_seconds": 0.0, "noisy_stretches": []},
        "warnings": list(recording.warnings),
    }


def _describe(
    recording: Recording, lead: str | None, beats: np.ndarray, intervals: np.ndarray
) -> dict[str, Any]:
    rhythms: dict[str, float] = defaultdict(float)
    for start, stop, rhythm in recording.episodes:
        rhythms[rhythm] += stop - start
    return {
        "name": recording.name,
        "fs": recording.fs,
        "seconds": recording.seconds,
        "lead": lead,
        "leads": list(recording.leads),
        "labels_only": lead is None,
        "beats": len(beats),
        "heart_rate": 60 / float(np.median(intervals)) if len(intervals) else None,
        "labelled_beats": None if recording.labels is None else len(recording.labels.samples),
        "rhythms": dict(rhythms),
        "date": recording.date,
        "sex": recording.sex,
        "age": recording.age,
        "beat_times": np.round(beats / recording.fs, 4),
    }


def explain_labels_only(source: Source, name: str, count: int = 1) -> str:
    """Say what `count` recordings without a signal can serve, and what the one of this name lacks."""
    which = f"{name} has" if count == 1 else f"{count:,} recordings have"
    cause = explain_no_signal(source, source.names().index(name))
    return f"{which} beats but no signal, which serves only the task rhythm. Other tasks say: {cause}"


def _count_seconds(spans: list[Span], fs: float) -> float:
    return sum(span.stop - span.start for span in spans) / fs


def _describe_span(span: Span, fs: float) -> dict[str, Any]:
    return {"start": round(span.start / fs, 4), "end": round(span.stop / fs, 4), "reason": span.fault.reason}


def survey_source(source: Source, lead: str | None, strict: bool, progress: Progress) -> dict[str, Any]:
    """Describe every recording together. Those without a beat, and copies, are named and not counted."""
    skipped, warnings = [], list_cautions(source)
    duplicates = Duplicates()
    subjects = defaultdict(list)
    for result in scan_source(accept_labels_only(source), partial(_survey_member, lead), strict, progress):
        if isinstance(result, Broken):
            skipped.append(result.problem)
            continue
        subject, digest, found = result
        if not duplicates.is_copy(found["name"], digest):
            subjects[subject].append(found)
            warnings += [f"{found['name']}: {warning}" for warning in found["warnings"]]

    usable = [found for surveys in subjects.values() for found in surveys]
    labels_only = [found["name"] for found in usable if found["labels_only"]]
    if labels_only:
        warnings.insert(0, explain_labels_only(source, labels_only[0], len(labels_only)))
    rhythms: Counter[str] = Counter()
    for found in usable:
        rhythms.update(found["rhythms"])
    days = [{found["date"] for found in surveys} - {None} for surveys in subjects.values()]
    return {
        "name": source.name,
        "synthetic": source.synthetic,
        "subjects": len(subjects),
        "subjects_with_several_recordings": sum(len(surveys) > 1 for surveys in subjects.values()),
        "subjects_with_several_days": sum(len(dates) > 1 for dates in days),
        "recordings": len(usable),
        "labelled_recordings": sum(bool(found["labelled_beats"]) for found in usable),
        "labels_only": len(labels_only),
        "rhythms": dict(rhythms.most_common()),
        "days": len(set().union(*days)),
        "leads": dict(Counter(found["lead"] for found in usable if found["lead"]).most_common()),
        "rates": dict(Counter(f"{found['fs']:g}" for found in usable).most_common()),
        "seconds": sum(found["seconds"] for found in usable),
        "beats": sum(found["beats"] for found in usable),
        "quality": {
            key: sum(found["quality"][key] for found in usable) for key in ("poor_seconds", "noisy_seconds")
        },
        "skipped": len(skipped),
        "duplicates": len(duplicates.problems),
        "problems": skipped + duplicates.problems,
        "warnings": warnings,
    }


def _survey_member(lead: str | None, recording: Recording) -> tuple[str, bytes, dict[str, Any]]:
    """A recording's subject, the digest of its signal, and its description without the beats' times."""
    found = survey_recording(recording, lead)
    if not found.pop("beat_times").size:
        stretches = found["quality"]["stretches"] + found["quality"]["noisy_stretches"]
        reasons = "; ".join(dict.fromkeys(stretch["reason"] for stretch in stretches))
        raise UserError(f"No beat is found in lead {found['lead']}" + (f" ({reasons})." if reasons else "."))
    if not recording.leads:
        return recording.subject, digest_beats(recording), found
    return recording.subject, digest_signal(recording.signal[choose_lead(recording, lead)]), found
