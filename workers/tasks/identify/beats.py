"""Beats: preparing them from a recording, loading them from the store, and varying them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np

from workers.ecg.beats.cut import BEFORE, RATE, WIDTH, cut_beats
from workers.ecg.leads import choose_lead
from workers.ecg.recording import Recording
from workers.errors import UserError
from workers.files import Arrays
from workers.numbers import apply_portably
from workers.tasks.dataset import Dataset, Prepared
from workers.tasks.identify.protocols import BeatRange
from workers.tasks.identify.settings import IdentifySettings

VERSION = 3  # of what `prepare_cut_beats` stores
BATCH_BEATS = 2048

_QRS_REACH = 25  # samples either side of the R peak that heart rate leaves in place
_P_WAVE_POWER = 0.4  # the P wave moves less with heart rate than the T wave does


@dataclass(frozen=True)
class Batch:
    """The beats of some ranges, one range after another."""

    waves: np.ndarray  # (rows, leads, WIDTH), mV
    extents: np.ndarray  # (rows, 2): the lowest and highest value of each row's recording
    labels: np.ndarray
    starts: np.ndarray  # whether a row is the first of its range


def prepare_cut_beats(settings: IdentifySettings, recording: Recording, keep_poor: bool = True) -> Prepared:
    """An evaluation keeps the beats of poor signal, so that no probe is dropped for being hard."""
    leads = [choose_lead(recording, name) for name in (settings.lead, *settings.further_leads)]
    band = (settings.low_hz, settings.high_hz) if settings.filter else None
    beats = cut_beats(recording, leads, band, settings.signal_checks, keep_poor)
    if not len(beats.times):
        raise UserError(f"{recording.name} has no whole beat in lead {recording.leads[leads[0]]}.")
    arrays = {"waves": beats.waves, "times": beats.times, "extent": beats.extent}
    return Prepared(leads[0], arrays, {"beats": len(beats.times)})


def make_batch(settings: IdentifySettings, parts: Sequence[tuple[BeatRange, Arrays]]) -> Batch:
    waves = [
        _take_windows(
            settings, arrays["waves"][span.start : span.stop], arrays["times"][span.start : span.stop]
        )
        for span, arrays in parts
    ]
    sizes = [len(part) for part in waves]
    starts = np.zeros(sum(sizes), bool)
    starts[np.cumsum([0, *sizes[:-1]])] = True
    return Batch(
        np.concatenate(waves),
        np.repeat([arrays["extent"] for _, arrays in parts], sizes, axis=0),
        np.repeat([span.label for span, _ in parts], sizes),
        starts,
    )


def load_batch(settings: IdentifySettings, data: Dataset, ranges: Sequence[BeatRange]) -> Batch:
    return make_batch(settings, list(zip(ranges, data.read([span.position for span in ranges]), strict=True)))


def stream_batches(settings: IdentifySettings, data: Dataset, ranges: Sequence[BeatRange]) -> Iterator[Batch]:
    """Yield whole ranges in the order given, about BATCH_BEATS at a time."""
    for part in group_by_size([span.stop - span.start for span in ranges], BATCH_BEATS):
        yield load_batch(settings, data, ranges[part])


def group_by_size(sizes: Sequence[int], enough: int) -> Iterator[slice]:
    """Cut a list into slices whose sizes add up to at least `enough`. The last may hold less."""
    start = total = 0
    for stop, size in enumerate(sizes, 1):
        total += size
        if total >= enough or stop == len(sizes):
            yield slice(start, stop)
            start, total = stop, 0


def _take_windows(settings: IdentifySettings, waves: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Replace beats by the median beat of each window. Beats that span less than a window form one."""
    if not settings.window_seconds:
        return waves
    return np.stack([np.median(waves[start:stop], axis=0) for start, stop in _find_windows(settings, times)])


def _find_windows(settings: IdentifySettings, times: np.ndarray) -> np.ndarray:
    """Return the first beat of each window, and the one after its last."""
    length = settings.window_seconds
    step = max(length * (1 - settings.window_overlap), 1 / RATE)
    further = np.ceil(max(times[-1] - times[0] - length, 0) / step)
    opens = times[0] + step * np.arange(further + 1)
    bounds = np.column_stack([np.searchsorted(times, opens), np.searchsorted(times, opens + length, "right")])
    return np.unique(bounds[bounds[:, 0] < bounds[:, 1]], axis=0)


def list_times(settings: IdentifySettings, data: Dataset, ranges: Sequence[BeatRange]) -> list[np.ndarray]:
    """Return the seconds of each row of these ranges. A window has those of its first beat."""
    stored = data.read([span.position for span in ranges], ["times"])
    times = [arrays["times"][span.start : span.stop] for span, arrays in zip(ranges, stored, strict=True)]
    return [find_row_times(settings, some) for some in times]


def find_row_times(settings: IdentifySettings, times: np.ndarray) -> np.ndarray:
    return times[_find_windows(settings, times)[:, 0]] if settings.window_seconds else times


def add_copies(settings: IdentifySettings, batch: Batch, random: np.random.Generator) -> Batch:
    """Append copies of the beats as they might look at another heart rate and with a drifting baseline."""
    copies = [replace(batch, waves=_distort(settings, batch.waves, random)) for _ in range(settings.copies)]
    return Batch(
        *(np.concatenate([getattr(one, part.name) for one in (batch, *copies)]) for part in fields(Batch))
    )


def _distort(settings: IdentifySettings, waves: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Stretch the time before and after the QRS complex, and add an offset, a slope and a bow."""
    rows, leads, _ = waves.shape
    times = np.arange(-BEFORE, WIDTH - BEFORE, dtype=np.float32)
    apply = partial(apply_portably, portable=settings.portable_rounding)
    factor = apply(np.exp, settings.stretch * random.standard_normal((rows, 1), np.float32))
    p_wave_factor = apply(lambda values: values**_P_WAVE_POWER, factor)
    late, early = np.maximum(times - _QRS_REACH, 0), np.minimum(times + _QRS_REACH, 0)
    places = np.clip(times + BEFORE + late * (factor - 1) + early * (p_wave_factor - 1), 0, WIDTH - 1.01)
    whole = np.floor(places)
    left = whole.astype(np.int64)[:, None] + WIDTH * np.arange(rows * leads).reshape(rows, leads, 1)
    before, after = waves.take(left), waves.take(left + 1)
    line = np.linspace(-1, 1, WIDTH, dtype=np.float32)
    weights = random.standard_normal((rows, leads, 3), np.float32).astype(np.float64)
    drift = np.zeros(waves.shape, np.float32)
    # A matrix product would round differently on another processor, and learning magnifies that.
    for place, shape in enumerate([np.ones_like(line), line, apply(np.cos, np.pi * line)]):
        drift += weights[..., place, None] * shape
    return before + (after - before) * (places - whole)[:, None] + settings.drift_mv * drift
