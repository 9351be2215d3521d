"""A trained beat classifier that can be saved, and used on new recordings."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from pydantic import Field

from workers.ecg.beats.offline_detector import check_beats, find_beats
from workers.ecg.beats.relative import RANGES
from workers.ecg.beats.usable import describe_faults
from workers.ecg.dsp.uniform import RATE
from workers.ecg.io.path_or_recording import take_recording
from workers.ecg.leads import normalise_lead
from workers.ecg.recording import Recording
from workers.errors import UserError
from workers.tasks.classify.annotations import ANNOTATOR, TABLE, format_beat_marks, format_beat_table
from workers.tasks.classify.beats import (
    BeatPositions,
    choose_leads,
    cut_beat_signal,
    make_beats,
    measure_beats,
)
from workers.tasks.classify.pipeline import BeatPipeline
from workers.tasks.classify.settings import AUTO, ClassifySettings
from workers.tasks.core.answers import Answer
from workers.tasks.core.classifier.inputs import Measure, choose_measure
from workers.tasks.core.classifier.pipeline import Classifier
from workers.tasks.core.classifier.recorder import CodeRecorder
from workers.tasks.core.classifier.saved import unpack_classifier
from workers.tasks.core.codes import RecordingCodes
from workers.tasks.core.model_file import ModelFormat, ModelHeader, find_trained_lead, warn_of_training

_ENOUGH_BEATS = 30


class ClassifierHeader(ModelHeader):
    settings: ClassifySettings
    leads: list[str] = Field(min_length=1)  # The first leads that it was trained on, the most frequent first.
    two_leads: bool  # Whether every training subject had a second.
    synthetic: bool


FORMAT = ModelFormat("classification model", ClassifierHeader)


@dataclass(frozen=True)
class Classification:
    samples: np.ndarray  # of the R peaks, at the recording's rate
    labels: np.ndarray  # one letter of `classes` each
    probabilities: np.ndarray  # (beats, classes)
    classes: str
    fs: float
    leads: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def counts(self) -> dict[str, int]:
        return {name: int(np.count_nonzero(self.labels == name)) for name in self.classes}

    def format_files(self) -> dict[str, bytes]:
        """Return the table and the WFDB annotations, by the ends of their names."""
        table = format_beat_table(self.samples, self.labels, self.fs, self.probabilities, self.classes)
        return {TABLE: table, ANNOTATOR: format_beat_marks(self.samples, self.labels, self.fs)}


class BeatClassifier:
    def __init__(self, header: ClassifierHeader, classifier: Classifier) -> None:
        self.header, self._classifier = header, classifier

    def read(self, recording: Recording | Path | str, fs: float | None, lead: str | None) -> Recording:
        """Read a file's ECG leads, and any channel that `lead` names or that the model was trained on."""
        return take_recording(recording, fs, [lead, *self.header.leads, self.header.settings.further_lead])

    def codes(
        self, recording: Recording | Path | str, *, fs: float | None = None, lead: str | None = None
    ) -> RecordingCodes:
        """Return each beat's active columns."""
        recorder = CodeRecorder(self._classifier)
        found = BeatClassifier(self.header, recorder.classifier).classify(recording, fs=fs, lead=lead)
        return recorder.collect(found.samples / found.fs)

    def classify(
        self, recording: Recording | Path | str, *, fs: float | None = None, lead: str | None = None
    ) -> Classification:
        """Find and label the beats. Unless told otherwise, take the lead that the model was trained on.

        `fs` is the rate in Hz of a file that states none.
        """
        recording = self.read(recording, fs, lead)
        settings = self.header.settings
        second = settings.further_lead and (find_trained_lead(recording, [settings.further_lead]) or AUTO)
        first = lead or find_trained_lead(recording, self.header.leads)
        leads = choose_leads(settings.model_copy(update={"lead": first, "second_lead": second}), recording)
        names = tuple(recording.leads[index] for index in leads)
        if settings.signal_checks:
            checked = check_beats(recording.signal[leads[0]], recording.fs)
            samples, faults = checked.beats, describe_faults(checked, recording.fs, names[0])
        else:
            samples, faults = find_beats(recording.signal[leads[0]], recording.fs, checks=False), []
        if not len(samples):
            problem = f"{recording.name} has no beat in lead {names[0]}."
            raise UserError(" ".join([problem, *faults, "Check the rate, or try another lead."]))
        measure = _measure(settings, make_beats(recording, leads, samples))
        chances = self._classifier.predict(measure, np.arange(len(samples)), BeatPipeline.batch)
        labels = np.array(list(settings.classes))[chances.argmax(axis=1)]
        warnings = (*recording.warnings, *faults, *self._warn(names, len(samples)))
        return Classification(samples, labels, chances, settings.classes, recording.fs, names, warnings)

    def answer(
        self, recording: Recording | Path | str, *, fs: float | None = None, lead: str | None = None
    ) -> Answer:
        """Return what `ecgswarm predict` prints and writes."""
        beats = self.classify(recording, fs=fs, lead=lead)
        return Answer(
            summary={"beats": len(beats.samples), **beats.counts},
            details={"counts": beats.counts, "fs": beats.fs, "leads": beats.leads},
            files=beats.format_files(),
            warnings=beats.warnings,
        )

    def _warn(self, leads: tuple[str, ...], beats: int) -> list[str]:
        warnings = warn_of_training(self.header.leads, self.header.synthetic, leads[0])
        second = self.header.settings.further_lead or AUTO
        if len(leads) == 1 and self.header.two_leads:
            warnings.append("The model was trained on two leads and gets one, which lowers its accuracy.")
        elif second != AUTO and normalise_lead(second) != normalise_lead(leads[-1]):
            warnings.append(f"The model's second lead is '{second}', and this is '{leads[-1]}'.")
        if beats < _ENOUGH_BEATS and "relative" in self.header.settings.feature_names:
            warnings.append(
                f"Each beat is judged against the recording's others, and there are only {beats}. "
                "The labels are less sure than on a longer recording."
            )
        return warnings


def _measure(settings: ClassifySettings, beats: BeatPositions) -> Measure:
    return choose_measure(
        settings, partial(measure_beats, settings, beats), partial(cut_beat_signal, settings, beats)
    )


def load_classifier(path: Path | str) -> BeatClassifier:
    header, arrays = FORMAT.load(Path(path))
    settings = header.settings
    # One made-up beat shows the shape of the features.
    one = np.zeros(1, np.int64)
    wave = np.sin(np.arange(RATE, dtype=np.float32))[None]
    blocks = _measure(settings, BeatPositions(one, np.zeros((1, len(RANGES))), one, lambda: wave))(one)
    return BeatClassifier(header, unpack_classifier(settings, arrays, len(settings.classes), blocks))
