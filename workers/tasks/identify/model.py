"""A trained identifier that can be saved, and used on new recordings."""

from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from pydantic import Field
from threadpoolctl import threadpool_limits

from workers.ecg.beats.usable import require_ecg
from workers.ecg.io.path_or_recording import take_recording
from workers.ecg.leads import choose_lead
from workers.ecg.recording import Recording
from workers.errors import UserError, suggest
from workers.tasks.core.answers import Answer
from workers.tasks.core.codes import RecordingCodes
from workers.tasks.core.model_file import ModelFormat, ModelHeader, find_trained_lead, warn_of_training
from workers.tasks.identify.beats import Batch, add_copies, find_row_times, make_batch, prepare_cut_beats
from workers.tasks.identify.protocols import BeatRange
from workers.tasks.identify.ranking import vote
from workers.tasks.identify.seeds import Draw, make_random
from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.identify.swarm import FINAL, IdentifySwarm
from workers.tasks.shards import LocalShards

_CANDIDATES = 3
_LISTED_SUBJECTS = 100


class IdentifierHeader(ModelHeader):
    settings: IdentifySettings
    subjects: list[str] = Field(min_length=1)
    threshold: float
    leads: list[str] = Field(min_length=1)  # that it was trained on, the most frequent first
    synthetic: bool


FORMAT = ModelFormat("identification model", IdentifierHeader)


@dataclass(frozen=True)
class Candidate:
    subject: str
    score: float


@dataclass(frozen=True)
class Identification:
    subject: str | None  # None: unknown, because the best score is under the threshold
    candidates: tuple[Candidate, ...]  # the three likeliest, best first
    threshold: float  # the score that the best one needed, which rises with the runner-up's
    beats: int
    lead: str
    warnings: tuple[str, ...]


def load_identifier(path: str | Path) -> "Identifier":
    """Open a model that `--save` wrote for the identify task."""
    header, arrays = FORMAT.load(Path(path))
    swarm = IdentifySwarm(header.settings, LocalShards())
    swarm.restore(arrays, len(header.subjects))
    return Identifier(header, swarm)


class Identifier:
    """Made by `load_identifier`. Changes stay in memory until `save`.

    `file` is a path or a `Recording`. `fs` is the rate in Hz of a file that states none. `lead` defaults to
    the lead that the model was trained on, if the recording has it.
    """

    def __init__(self, header: IdentifierHeader, swarm: IdentifySwarm) -> None:
        self._header, self._swarm = header, swarm

    @property
    def subjects(self) -> tuple[str, ...]:
        return tuple(self._header.subjects)

    def save(self, path: str | Path) -> None:
        """Write the model. If that fails, the file that was there is intact."""
        FORMAT.save(Path(path), self._header, self._swarm.state())

    def identify(
        self, file: str | Path | Recording, *, fs: float | None = None, lead: str | None = None
    ) -> Identification:
        """Let all beats of a recording vote on whose it is."""
        batch, used, warnings, _ = self._read(file, fs, lead)
        no_claims = np.empty((len(batch.labels), 0), np.int32)
        with threadpool_limits(1):
            ranking = self._swarm.rank(self._swarm.encode(batch), no_claims)[FINAL]
        votes = vote(ranking, batch.starts)
        candidates = tuple(
            Candidate(self._header.subjects[label], float(score))
            for label, score in zip(votes.labels[:_CANDIDATES], votes.scores, strict=False)
        )
        runner_up = max(candidates[1].score, 0) if len(candidates) > 1 else 0
        threshold = self._header.threshold + self._header.settings.margin * runner_up
        subject = candidates[0].subject if candidates[0].score >= threshold else None
        return Identification(subject, candidates, threshold, len(batch.labels), used, warnings)

    def answer(
        self, recording: str | Path | Recording, *, fs: float | None = None, lead: str | None = None
    ) -> Answer:
        """Return what `ecgswarm predict` prints."""
        found = self.identify(recording, fs=fs, lead=lead)
        best = found.candidates[0]
        who = {"subject": found.subject, "unknown": found.subject is None, "nearest": best.subject}
        summary = {**who, "score": best.score, "threshold": found.threshold, "beats": found.beats}
        details = {"candidates": list(map(asdict, found.candidates)), "lead": found.lead}
        return Answer(summary, details, warnings=found.warnings)

    def codes(
        self, recording: str | Path | Recording, *, fs: float | None = None, lead: str | None = None
    ) -> RecordingCodes:
        """Return each beat's active columns: the first shard's views, then the second's, and so on."""
        batch, _, _, times = self._read(recording, fs, lead)
        with threadpool_limits(1):
            active = self._swarm.find_codes(self._swarm.encode(batch))
        return RecordingCodes(find_row_times(self._header.settings, times), active)

    def enrol(
        self, file: str | Path | Recording, subject: str, *, fs: float | None = None, lead: str | None = None
    ) -> tuple[str, ...]:
        """Add a new person, and return warnings. Nobody else's scores change."""
        if not subject.strip():
            raise UserError("A subject needs a name that is not blank.")
        if subject in self._header.subjects:
            raise UserError(f"'{subject}' is enrolled already. Choose another name, or remove them first.")
        settings = self._header.settings
        batch, _, warnings, _ = self._read(file, fs, lead)
        if settings.enrol_copies:
            batch = add_copies(settings, batch, make_random(settings.seed, Draw.COPIES))
        with threadpool_limits(1):
            self._swarm.enrol(self._swarm.encode(batch))
        self._header.subjects.append(subject)
        return warnings

    def remove(self, subject: str) -> None:
        """Delete a person's name and templates. Nobody else's scores change."""
        subjects = self._header.subjects
        if subject not in subjects:
            hint = suggest(subject, subjects) if len(subjects) <= _LISTED_SUBJECTS else "Check the spelling."
            raise UserError(f"'{subject}' is not enrolled. {hint}")
        if len(subjects) == 1:
            raise UserError(f"'{subject}' is the only person in the model. Delete the file instead.")
        self._swarm.remove(subjects.index(subject))
        subjects.remove(subject)

    def _read(
        self, file: str | Path | Recording, fs: float | None, lead: str | None
    ) -> tuple[Batch, str, tuple[str, ...], np.ndarray]:
        """Return a recording's beats under the next free label, the lead used, warnings and the times."""
        header = self._header
        wanted = [lead, *header.leads, *header.settings.further_leads]
        recording = take_recording(file, fs, wanted)
        lead = lead or find_trained_lead(recording, header.leads)
        settings = header.settings.model_copy(update={"lead": lead})
        faults = require_ecg(recording, choose_lead(recording, lead))
        prepared = prepare_cut_beats(settings, recording, keep_poor=False)
        span = BeatRange(0, 0, prepared.meta["beats"], len(header.subjects))
        used = recording.leads[prepared.lead]
        warnings = (*recording.warnings, *faults, *warn_of_training(header.leads, header.synthetic, used))
        return make_batch(settings, [(span, prepared.arrays)]), used, warnings, prepared.arrays["times"]
