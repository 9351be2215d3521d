"""From a file's channels to a recording: which to keep, and their samples in mV on one time axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from workers.ecg.blocks import allocate, iter_blocks, release
from workers.ecg.io.annotations import read_labels
from workers.ecg.io.decode import strip_suffix
from workers.ecg.io.options import ReadOptions
from workers.ecg.io.rates import choose_rate
from workers.ecg.io.units import LARGEST_SAMPLE, settle_scale
from workers.ecg.leads import find_leads, scale_to_millivolts, select_leads
from workers.ecg.limits import MAX_CHANNELS, MAX_DAYS, check_gaps, check_length
from workers.ecg.recording import Recording
from workers.errors import UserError

_SAME_MILLIVOLTS = 0.01


@dataclass(frozen=True)
class Waveform:
    """Evenly spaced samples of one channel. Waveforms of one name and rate are pieces of one lead."""

    name: str
    values: np.ndarray
    fs: float | None
    unit: str  # of `values * gain + offset`; "" if it is not stated
    gain: float = 1.0
    offset: float = 0.0
    start: float = 0.0  # s
    missing: int | None = None  # the value that stands for a missing sample


def choose_channels(
    names: Sequence[str], units: Sequence[str], rates: Sequence[float], options: ReadOptions, where: str
) -> tuple[list[int], list[str]]:
    """Return the channels to read, and warnings.

    A recording has one rate: that of the first channel that the user asked for, else the fastest lead's.
    """
    chosen, warnings = select_leads(names, units, where, options.leads)
    asked = find_leads(names, options.leads, chosen)
    rate = rates[asked[0]] if asked else max(rates[index] for index in chosen)
    if left_out := [names[index] for index in chosen if rates[index] != rate]:
        warnings.append(f"Left out for another sampling rate than the other leads: {', '.join(left_out)}.")
    return [index for index in chosen if rates[index] == rate], warnings


def list_other_channels(names: Sequence[str], leads: Sequence[str]) -> tuple[str, ...]:
    return tuple(name for name in dict.fromkeys(names) if name not in leads)


def join_waveforms(
    path: Path,
    waveforms: Sequence[Waveform],
    options: ReadOptions,
    warnings: list[str],
    date: str | None = None,
    sex: str | None = None,
    age: float | None = None,
) -> Recording:
    """Make a recording of the waveforms that are ECG. Where pieces of a lead overlap, the longest wins."""
    where = str(path)
    if not 0 < len(waveforms) <= MAX_CHANNELS:
        raise UserError(f"{path} holds {len(waveforms):,} waveforms; it must have from 1 to {MAX_CHANNELS}.")
    names, units = [piece.name for piece in waveforms], [piece.unit for piece in waveforms]
    rates = [piece.fs or 0 for piece in waveforms]
    if not np.isfinite(rates).all():
        raise UserError(f"{path} gives a sampling rate that is not a number. Export it again.")
    chosen, more = choose_channels(names, units, rates, options, where)
    warnings = warnings + more
    pieces = [waveforms[index] for index in chosen]
    fs = choose_rate(pieces[0].fs, options.fs, where, warnings)
    leads = {piece.name: piece.unit for piece in pieces}
    signal = _place_pieces(pieces, list(leads), fs, where, warnings)
    for lead, (name, unit) in zip(signal, leads.items(), strict=True):
        warnings += settle_scale(lead, fs, name, unit)
    return Recording(
        name=strip_suffix(path).name,
        subject=strip_suffix(path).name,
        fs=fs,
        leads=tuple(leads),
        signal=signal,
        date=date,
        sex=sex,
        age=age,
        **read_labels(path, fs, signal.shape[1], 1, warnings),
        warnings=tuple(dict.fromkeys(warnings)),
        other_channels=list_other_channels(names, list(leads)),
    )


def _place_pieces(
    pieces: list[Waveform], leads: list[str], fs: float, where: str, warnings: list[str]
) -> np.ndarray:
    for piece in pieces:
        if not (0 < abs(piece.gain) < LARGEST_SAMPLE and abs(piece.offset) < LARGEST_SAMPLE):
            raise UserError(f"{where} gives '{piece.name}' no usable scale. Export it again.")
    earliest = min(piece.start for piece in pieces)
    if not all(piece.start - earliest < MAX_DAYS * 86_400 for piece in pieces):
        raise UserError(f"{where}: its waveforms start over {MAX_DAYS} days apart, which is the limit.")
    placed = [(round((piece.start - earliest) * fs), piece) for piece in pieces]
    length = max(first + len(piece.values) for first, piece in placed)
    check_length(len(leads), length, fs, where)
    check_gaps(len(leads), sum(len(piece.values) for piece in pieces) // len(leads), length, fs, where)
    signal = allocate(len(leads), length)
    for first, piece in sorted(placed, key=lambda pair: len(pair[1].values)):
        lead = signal[leads.index(piece.name), first:]
        for start, block in iter_blocks(piece.values):
            values = block.astype(np.float64) * piece.gain + piece.offset
            values *= scale_to_millivolts(piece.unit) or 1.0
            values[(block == piece.missing) | (np.abs(values) > LARGEST_SAMPLE)] = np.nan
            target = lead[start : start + len(block)]
            if (np.abs(target - values) > _SAME_MILLIVOLTS).any():
                warnings.append(f"Pieces of '{piece.name}' overlap in time and differ. The longest is read.")
            target[:] = values
            release(signal)
    return signal
