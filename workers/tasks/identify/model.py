"""A trained identifier that can be saved, and used on new recordings."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from workers.ecg.leads import normalise_lead
from workers.ecg.recording import Recording
from workers.errors import UserError, suggest
from workers.files import Bundle
from workers.htm.state import refuse_state
from workers.tasks.identify.beats import Batch, add_copies, make_batch, prepare_beats
from workers.tasks.identify.encoding import encode_beats
from workers.tasks.identify.protocols import Run
from workers.tasks.identify.ranking import vote
from workers.tasks.identify.seeds import Draw, make_random
from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.identify.swarm import FINAL, Swarm
from workers.tasks.shards import LocalShards

KIND = "identification model"
FORMAT_VERSION = 1

_CANDIDATES = 3


class Header(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    settings: IdentifySettings
    subjects: list[str]
    threshold: float
    leads: list[str]  # that it was trained on, the most frequent first
    synthetic: bool


@dataclass(frozen=True)
class Candidate:
    subject: str
    score: float


@dataclass(frozen=True)
class Identification:
    subject: str | None  # None: unknown, because the best score is under the threshold
    candidates: tuple[Candidate, ...]  # the three likeliest, best first
    threshold: float
    beats: int
    lead: str
    warnings: tuple[str, ...]


def save_model(path: Path, header: Header, swarm: Swarm) -> None:
    Bundle(KIND, FORMAT_VERSION, header.model_dump(mode="json"), swarm.state()).save(path)


class Model:
    def __init__(self, header: Header, swarm: Swarm) -> None:
        self.header, self._swarm = header, swarm

    @classmethod
    def load(cls, path: Path) -> Self:
        bundle = Bundle.load(path, KIND, FORMAT_VERSION)
        try:
            header = Header.model_validate(bundle.header)
        except ValidationError as error:
            first = error.errors()[0]
            raise refuse_state(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from error
        swarm = Swarm(header.settings, LocalShards())
        swarm.restore(bundle.arrays, len(header.subjects))
        return cls(header, swarm)

    def save(self, path: Path) -> None:
        save_model(path, self.header, self._swarm)

    def identify(self, recording: Recording, lead: str | None = None) -> Identification:
        batch, used = self._cut(recording, lead, 0)
        ranking = self._swarm.rank(batch, np.empty((len(batch.labels), 0), np.int32))[FINAL]
        labels, scores = vote(ranking, slice(None))
        candidates = tuple(
            Candidate(self.header.subjects[label], float(score))
            for label, score in zip(labels[:_CANDIDATES], scores, strict=False)
        )
        threshold = self.header.threshold
        subject = candidates[0].subject if candidates[0].score >= threshold else None
        return Identification(
            subject, candidates, threshold, len(batch.labels), used, self._warn(recording, used)
        )

    def enrol(self, subject: str, recording: Recording, lead: str | None = None) -> tuple[str, ...]:
        """Add one template for a new person, and return warnings. Nobody else's scores change."""
        if not subject.strip():
            raise UserError("A subject needs a name that is not blank.")
        if subject in self.header.subjects:
            raise UserError(f"'{subject}' is enrolled already. Choose another name, or remove them first.")
        settings, label = self.header.settings, len(self.header.subjects)
        batch, used = self._cut(recording, lead, label)
        batch = add_copies(settings, batch, make_random(settings.seed, Draw.COPIES))
        self._swarm.enrol(encode_beats(settings, batch))
        self.header.subjects.append(subject)
        return self._warn(recording, used)

    def remove(self, subject: str) -> None:
        subjects = self.header.subjects
        if subject not in subjects:
            raise UserError(f"'{subject}' is not enrolled. {suggest(subject, subjects)}")
        if len(subjects) == 1:
            raise UserError(f"'{subject}' is the only person in the model. Delete the file instead.")
        self._swarm.remove(subjects.index(subject))
        subjects.remove(subject)

    def _cut(self, recording: Recording, lead: str | None, label: int) -> tuple[Batch, str]:
        """Unless told otherwise, take the lead that the model was trained on, if the recording has it."""
        trained = [normalise_lead(name) for name in self.header.leads]
        present = {normalise_lead(name): name for name in recording.leads}
        lead = lead or next((present[name] for name in trained if name in present), None)
        settings = self.header.settings.model_copy(update={"lead": lead})
        prepared = prepare_beats(settings, recording)
        run = Run(0, 0, prepared.meta["beats"], label)
        return make_batch(settings, [(run, prepared.arrays)]), recording.leads[prepared.lead]

    def _warn(self, recording: Recording, lead: str) -> tuple[str, ...]:
        warnings = list(recording.warnings)
        if normalise_lead(lead) not in map(normalise_lead, self.header.leads):
            warnings.append(
                f"The model was trained on lead '{self.header.leads[0]}', and this is '{lead}'. "
                "Beats of different leads do not match."
            )
        if self.header.synthetic:
            warnings.append("The model was trained on synthetic data.")
        return tuple(warnings)
