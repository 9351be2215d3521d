"""Telling a user how much of a lead is usable ECG, and refusing a lead that has too little."""

from collections import Counter

from workers.ecg.beats.offline_detector import CheckedBeats, check_beats
from workers.ecg.beats.spans import ABSENT, NOISY, POOR, Fault
from workers.ecg.recording import Recording
from workers.errors import UserError

_MOST_POOR = 0.5  # of the signal that is there


def require_ecg(recording: Recording, row: int) -> list[str]:
    """Raise UserError, with the reason, if most of this lead is poor. Otherwise return any warnings."""
    checked, lead = check_beats(recording.signal[row], recording.fs), recording.leads[row]
    seconds = _count_seconds(checked, recording.fs)
    present = recording.seconds - seconds.pop(ABSENT, 0)
    poor = {fault: length for fault, length in seconds.items() if not fault.keeps_beats}
    if sum(poor.values()) > _MOST_POOR * present:
        raise UserError(
            f"{recording.name} has too poor a signal: {_format_seconds(sum(poor.values()))} of the "
            f"{_format_seconds(recording.seconds)} of lead {lead} hold no usable ECG "
            f"({max(poor, key=poor.__getitem__).reason}). Record again, or try another lead. "
            "`ecgswarm inspect --plot` shows where."
        )
    return [
        warning for warning in describe_faults(checked, recording.fs, lead) if ABSENT.reason not in warning
    ]


def describe_faults(checked: CheckedBeats, fs: float, lead: str) -> list[str]:
    """Return a sentence for each kind of fault in a lead, and for each repair."""
    sentences = []
    for fault, seconds in _count_seconds(checked, fs).items():
        amount = f"{_format_seconds(seconds)} of lead {lead}"
        if fault == ABSENT:
            sentences.append(f"{amount} are {fault.reason}, and are not used.")
        elif fault.level == POOR:
            sentences.append(f"{amount} are {POOR}, with no usable ECG: {fault.reason}.")
        else:
            sentences.append(f"{amount} are {NOISY}: {fault.reason}.")
    if checked.lead.bridged:
        sentences.append(f"{checked.lead.bridged:,} missing sample(s) of lead {lead} are bridged.")
    if checked.lead.unwrapped:
        sentences.append(f"Lead {lead} overflows its converter and wraps round. That is undone.")
    return sentences


def _count_seconds(checked: CheckedBeats, fs: float) -> dict[Fault, float]:
    samples = Counter[Fault]()
    for span in checked.spans:
        samples[span.fault] += span.stop - span.start
    return {fault: count / fs for fault, count in samples.items()}


def _format_seconds(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:,.0f} s"
