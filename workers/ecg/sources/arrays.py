"""Recordings that a user holds in memory, as a `Source`."""

import copy
import hashlib
import json
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from workers.ecg.io.metadata import natural_sort_key
from workers.ecg.recording import Recording, convert_fields, require_signal
from workers.errors import UserError

_HOW = "Give a list of ecgswarm.Recording(signal, fs=..., subject=...)."


class ArraySource:
    """A subject's recordings are in the order of their dates if all have one, and else as they were given."""

    name = "arrays from Python"
    needs_signal = True

    def __init__(self, recordings: Iterable[Recording]) -> None:
        by_subject = defaultdict(list)
        for place, recording in enumerate(recordings):
            if not isinstance(recording, Recording):
                raise UserError(f"Item {place} of the data is of the type {type(recording).__name__}. {_HOW}")
            if not str(recording.subject).strip():
                raise UserError(f"Item {place} of the data has no subject, which the split needs. {_HOW}")
            by_subject[str(recording.subject)].append(_check(recording))
        if not by_subject:
            raise UserError(f"The data holds no recording. {_HOW}")
        uses = Counter(recording.name for group in by_subject.values() for recording in group)
        self._recordings: list[Recording] = []
        for subject in sorted(by_subject, key=natural_sort_key):
            group = by_subject[subject]
            if all(recording.date for recording in group):
                group.sort(key=lambda recording: recording.date or "")
            for number, recording in enumerate(group, 1):
                is_named = recording.name and uses[recording.name] == 1
                name = recording.name if is_named else _make_name(f"{subject}/{number}", uses)
                self._recordings.append(replace(recording, name=name))

    @property
    def synthetic(self) -> bool:
        return any(recording.synthetic for recording in self._recordings)

    def fingerprint(self) -> str:
        return self._fingerprint

    def names(self) -> list[str]:
        return [recording.name for recording in self._recordings]

    @property
    def given_targets(self) -> list[dict[str, Any]]:
        return [recording.targets for recording in self._recordings]

    def load(self, index: int) -> Recording:
        recording = self._recordings[index]
        return require_signal(recording) if self.needs_signal else recording

    def with_labels_only(self) -> "ArraySource":
        accepting = copy.copy(self)
        accepting.needs_signal = False
        return accepting

    @cached_property
    def _fingerprint(self) -> str:
        digest = hashlib.sha256()
        for one in self._recordings:
            labels = one.labels and [one.labels.samples.tolist(), one.labels.symbols.tolist()]
            facts = [one.name, one.subject, one.fs, one.leads, one.date, one.sex, one.age, one.synthetic]
            digest.update(json.dumps([facts, labels, one.signal.shape, *one.episodes]).encode())
            digest.update(np.ascontiguousarray(one.signal).ravel().data)
        return digest.hexdigest()


def _check(recording: Recording) -> Recording:
    """`dataclasses.replace` checks nothing, so any field may be wrong. A right signal is not copied."""
    signal = recording.signal
    is_right = isinstance(signal, np.ndarray) and signal.dtype == np.float32 and signal.ndim == 2
    return Recording(**convert_fields(vars(recording), copy=not is_right))


def _make_name(wanted: str, taken: Counter[str]) -> str:
    while taken[wanted]:
        wanted += "+"
    return wanted
