"""A recording's beats, their intervals and their true rhythms. A beat's type is never read."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workers.ecg.beats.offline_detector import check_beats
from workers.ecg.beats.spans import POOR, leave_out
from workers.ecg.dsp.stretches import find_stretches
from workers.ecg.leads import choose_lead
from workers.ecg.recording import Episode, Recording
from workers.ecg.streaming.stream import measure_signal
from workers.errors import UserError
from workers.tasks.dataset import Prepared
from workers.tasks.rhythm.intervals import LONGEST, SHORTEST, tidy_intervals
from workers.tasks.rhythm.settings import normalise_rhythm

VERSION = 1  # of what `prepare_beats` stores
UNMARKED = "unmarked"  # The rhythm of a beat that lies in no episode. True rhythms are in capitals.

_FEWEST_INTERVALS = 4


@dataclass(frozen=True)
class Beats:
    times: np.ndarray  # seconds from the start of the recording
    intervals: np.ndarray  # seconds since the beat before; NaN if that is not known
    lead: int  # The row of the lead that was looked at, if there is any.


def find_rhythm_beats(recording: Recording, lead_name: str | None, detects: bool, checks: bool) -> Beats:
    """Take the reference beats, unless there are none, or `detects` is true and there is a signal."""
    lead = choose_lead(recording, lead_name) if recording.leads else 0
    has_labels = recording.labels is not None and len(recording.labels.samples) > 0
    if recording.leads and (detects or not has_labels):
        # This is the live monitor's detector, so both give the same scores.
        found = measure_signal(recording.signal[lead], recording.fs, checks)
        times, intervals = np.hstack([[part.beats.seconds, part.beats.rr] for part in found])
    else:
        samples = recording.labels.samples if recording.labels else np.empty(0, np.int64)
        times, intervals = samples / recording.fs, np.diff(samples, prepend=np.nan) / recording.fs
        if recording.leads:
            intervals[_find_broken(samples, recording.signal[lead], recording.fs, checks)] = np.nan
    intervals = tidy_intervals(intervals)
    if (count := np.count_nonzero(~np.isnan(intervals))) < _FEWEST_INTERVALS:
        raise UserError(
            f"{recording.name} has {count} RR interval(s) of {SHORTEST:g} to {LONGEST:g} s in usable signal, "
            f"and a rhythm takes at least {_FEWEST_INTERVALS}. `ecgswarm inspect` shows its beats and rate."
        )
    return Beats(times, intervals, lead)


def _find_broken(samples: np.ndarray, signal: np.ndarray, fs: float, checks: bool) -> np.ndarray:
    """Mark the beats whose interval touches a gap, or with `checks` a poor stretch."""
    if checks:
        holes = [(span.start, span.stop) for span in check_beats(signal, fs).spans if span.level == POOR]
    else:
        holes = leave_out([(0, len(signal))], find_stretches(signal, fs))
    starts, stops = np.array(holes, np.int64).reshape(-1, 2).T
    begun = np.searchsorted(starts, samples, "right")
    over_before = np.searchsorted(stops, np.concatenate([samples[:1], samples[:-1]]), "right")
    is_broken: np.ndarray = begun > over_before
    return is_broken


def prepare_beats(lead_name: str | None, detects: bool, checks: bool, recording: Recording) -> Prepared:
    """`meta["rhythms"]` lists the rhythms with their beats, and the array `rhythms` holds places in it."""
    beats = find_rhythm_beats(recording, lead_name, detects, checks)
    names, rhythms = _name_rhythms(beats.times, recording.episodes)
    counts = np.bincount(rhythms, minlength=len(names)).tolist()
    arrays = {"times": beats.times, "intervals": beats.intervals, "rhythms": rhythms}
    meta = {"beats": len(rhythms), "rhythms": [list(pair) for pair in zip(names, counts, strict=True)]}
    return Prepared(beats.lead, arrays, meta)


def _name_rhythms(times: np.ndarray, episodes: Sequence[Episode]) -> tuple[list[str], np.ndarray]:
    names = [UNMARKED, *sorted({normalise_rhythm(episode.rhythm) for episode in episodes})]
    rhythms = np.zeros(len(times), np.min_scalar_type(len(names)))
    for start, stop, rhythm in episodes:
        first, after = np.searchsorted(times, [start, stop])
        rhythms[first:after] = names.index(normalise_rhythm(rhythm))
    return names, rhythms
