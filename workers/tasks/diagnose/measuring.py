"""What `diagnose` measures in each window of a recording: the surprise, the timing, and the shapes."""

from functools import cache
from itertools import pairwise

import numpy as np

from workers.ecg.beats.offline_detector import check_beats, find_beats
from workers.ecg.beats.shape_summary import summarise_shapes
from workers.ecg.beats.spans import ABSENT, Span, leave_out
from workers.ecg.beats.timing_summary import summarise_surprise, summarise_timing
from workers.ecg.dsp.uniform import RATE, make_uniform, move_samples
from workers.ecg.leads import choose_lead
from workers.ecg.recording import Recording
from workers.tasks.core.classifier.example_task import Examples
from workers.tasks.core.encoders import cut_signal
from workers.tasks.core.interval_memory import IntervalMemory
from workers.tasks.diagnose.settings import DiagnoseSettings

NO_BEATS = "No beat was found in it, so its answer rests on the signal as a whole."

_MOST_ABSENT = 0.5  # A window with a larger share of missing or flat signal is passed over, unless all are.


def measure_windows(settings: DiagnoseSettings, recording: Recording) -> Examples:
    leads = [choose_lead(recording, name) for name in (settings.lead, *settings.further_leads)]
    signal, _ = make_uniform(recording, leads)
    peaks, spans, has_beats = _find_peaks(recording, leads[0], settings.signal_checks)
    gaps = [span for span in spans if span.fault == ABSENT]
    poor = [span for span in spans if not span.fault.keeps_beats]
    noisy = [span for span in spans if span.fault.keeps_beats]
    intervals = np.diff(peaks, prepend=np.nan) / recording.fs
    after_gaps = np.searchsorted(peaks, [gap.start for gap in gaps])
    intervals[after_gaps[after_gaps < len(peaks)]] = np.nan

    count = max(1, round(recording.seconds / settings.window_seconds))
    windows = list(pairwise(np.linspace(0, recording.signal.shape[1], count + 1).astype(np.int64).tolist()))
    windows = [one for one in windows if _measure_share(gaps, one) <= _MOST_ABSENT] or windows
    rows, median_beats = [], []
    for window in windows:
        inside = slice(*np.searchsorted(peaks, window))
        start, stop = move_samples(np.array(window), recording.fs, RATE)
        part, places = signal[:, start:stop], move_samples(peaks[inside], recording.fs, RATE) - start
        quality = [_measure_share(poor, window), _measure_share(noisy, window)]
        rows.append([*_measure_window(part, places, intervals[inside]), *quality])
        median_beats.append(np.median(cut_signal(part, RATE, places if len(places) else np.zeros(1)), axis=0))
    times = [start / recording.fs for start, _ in windows]
    return Examples(rows, times, median_beats, [] if has_beats else [NO_BEATS])


@cache
def count_rhythm_values() -> tuple[int, int]:
    """A row begins with the memory's values. Return how many they are, and where the rhythm's end."""
    nothing = np.empty(0, bool)
    surprise = len(summarise_surprise(np.empty(0)))
    return surprise, surprise + len(summarise_timing(np.empty(0), nothing, nothing)) + 1


def _find_peaks(recording: Recording, lead: int, checks: bool) -> tuple[np.ndarray, list[Span], bool]:
    """Return the beats, the faulty spans, and whether any beat is sure.

    Doubtful beats are kept. The models learn for themselves what noise means, since it may be a class.
    """
    if not checks:
        peaks = find_beats(recording.signal[lead], recording.fs, checks=False)
        return peaks, [], bool(len(peaks))
    checked = check_beats(recording.signal[lead], recording.fs)
    return np.union1d(checked.beats, checked.doubtful), checked.spans, bool(len(checked.beats))


def _measure_window(signal: np.ndarray, peaks: np.ndarray, intervals: np.ndarray) -> list[float]:
    shapes = [summarise_shapes(lead, peaks) for lead in signal]
    # Each window gets a fresh memory, so that its values do not depend on how long the recording is.
    surprise = summarise_surprise(IntervalMemory().push(intervals))
    timing = summarise_timing(intervals, shapes[0].is_usual, shapes[0].is_calm)
    rhythm = [*surprise.values(), *timing.values(), len(peaks) * RATE / signal.shape[1]]
    return rhythm + [value for lead in shapes for value in lead.values.values()]


def _measure_share(spans: list[Span], window: tuple[int, int]) -> float:
    """Return the share of a window that these spans cover."""
    start, stop = window
    near = [(span.start, span.stop) for span in spans if span.start < stop and span.stop > start]
    return 1 - sum(last - first for first, last in leave_out([window], near)) / (stop - start)
