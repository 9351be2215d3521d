"""A trained beat classifier that can be saved, and used on new recordings."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
from pydantic import BaseModel, Field, ValidationError, field_validator

from workers.ecg.beats.offline_detector import check_beats, find_beats
from workers.ecg.beats.relative import RANGES
from workers.ecg.beats.usable import describe_faults
from workers.ecg.dsp.uniform import RATE
from workers.ecg.io.path_or_recording import take_recording
from workers.ecg.leads import normalise_lead
from workers.ecg.recording import Recording
from workers.errors import UserError
from workers.files import Bundle, nest, unnest
from workers.htm.state import refuse_state
from workers.tasks.classify.beats import BeatPositions, choose_leads, make_beats, measure_beats
from workers.tasks.classify.pipeline import BeatPipeline
from workers.tasks.classify.settings import AUTO, ClassifySettings
from workers.tasks.classify.steps import Steps
from workers.tasks.common.supervised.pipeline import Classifier
from workers.tasks.common.supervised.settings import HTM
from workers.tasks.common.supervised.swarm import FINAL, ClassifierSwarm
from workers.tasks.shards import LocalShards

KIND = "classification model"
FORMAT_VERSION = 2

_ENOUGH_BEATS = 30


class ClassifierHeader(BaseModel):
    settings: ClassifySettings
    leads: list[str] = Field(min_length=1)  # the first leads that it was trained on, the most frequent first
    two_leads: bool  # whether every training subject had a second
    synthetic: bool

    @field_validator("settings", mode="before")
    @classmethod
    def _complete(cls, values: Any) -> Any:
        return ClassifySettings.fill_version_1(values) if isinstance(values, dict) else values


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


def check_saving(settings: ClassifySettings) -> None:
    if settings.model != HTM:
        raise UserError(
            f"The model '{settings.model}' cannot be saved: model files hold arrays, never a pickle. "
            "Leave out --save, or use --set model=htm."
        )


def save_classifier(path: Path, header: ClassifierHeader, classifier: Classifier) -> None:
    state = (
        nest("steps", cast(Steps, classifier.steps).state())
        | cast(ClassifierSwarm, classifier.learner).state()
    )
    Bundle(KIND, FORMAT_VERSION, header.model_dump(mode="json"), state).save(path)


class BeatClassifier:
    def __init__(self, header: ClassifierHeader, classifier: Classifier) -> None:
        self.header, self._classifier = header, classifier

    def read(self, recording: Recording | Path | str, fs: float | None, lead: str | None) -> Recording:
        """Read a file's ECG leads, and any channel that `lead` names or that the model was trained on."""
        return take_recording(recording, fs, [lead, *self.header.leads, self.header.settings.further_lead])

    def classify(
        self, recording: Recording | Path | str, *, fs: float | None = None, lead: str | None = None
    ) -> Classification:
        """Find and label the beats. Unless told otherwise, take the lead that the model was trained on.

        `fs` is the rate in Hz of a file that states none.
        """
        recording = self.read(recording, fs, lead)
        settings = self.header.settings
        present = {normalise_lead(name): name for name in recording.leads}
        trained = [normalise_lead(name) for name in self.header.leads]
        second = settings.further_lead and present.get(normalise_lead(settings.further_lead), AUTO)
        first = lead or next((present[name] for name in trained if name in present), None)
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
        beats = make_beats(recording, leads, samples)
        measure = partial(measure_beats, settings, beats)
        chances = self._classifier.predict(measure, np.arange(len(samples)), BeatPipeline.batch)[FINAL]
        labels = np.array(list(settings.classes))[chances.argmax(axis=1)]
        warnings = (*recording.warnings, *faults, *self._warn(names, len(samples)))
        return Classification(samples, labels, chances, settings.classes, recording.fs, names, warnings)

    def _warn(self, leads: tuple[str, ...], beats: int) -> list[str]:
        warnings, lead, second = [], leads[0], self.header.settings.further_lead or AUTO
        if normalise_lead(lead) not in map(normalise_lead, self.header.leads):
            warnings.append(f"The model was trained on lead '{self.header.leads[0]}', and this is '{lead}'.")
        if len(leads) == 1 and self.header.two_leads:
            warnings.append("The model was trained on two leads and gets one, which lowers its accuracy.")
        elif second != AUTO and normalise_lead(second) != normalise_lead(leads[-1]):
            warnings.append(f"The model's second lead is '{second}', and this is '{leads[-1]}'.")
        if beats < _ENOUGH_BEATS and "relative" in self.header.settings.feature_names:
            warnings.append(
                f"Each beat is judged against the recording's others, and there are only {beats}. "
                "The labels are less sure than on a longer recording."
            )
        if self.header.synthetic:
            warnings.append("The model was trained on synthetic data.")
        return warnings


def load_classifier(path: Path | str) -> BeatClassifier:
    bundle = Bundle.load(Path(path), KIND, FORMAT_VERSION)
    try:
        header = ClassifierHeader.model_validate(bundle.header)
    except ValidationError as error:
        first = error.errors()[0]
        raise refuse_state(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from error
    # Both engines share one format, and this one is always there.
    settings = header.settings.model_copy(update={"engine": "builtin"})
    one = np.zeros(1, np.int64)
    blank = BeatPositions(one, np.zeros((1, len(RANGES))), one, lambda: np.zeros((1, RATE), np.float32))
    steps = Steps.restore(unnest("steps", bundle.arrays), measure_beats(settings, blank, one))
    if not len(steps.kept):
        raise refuse_state("it keeps no feature")
    swarm = ClassifierSwarm(settings, LocalShards(), len(steps.kept))
    swarm.restore(bundle.arrays)
    return BeatClassifier(header, Classifier(steps, swarm))
