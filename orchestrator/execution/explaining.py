"""Training a configuration again in this process, to look at some of its held-out examples."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from orchestrator.common.process import use_one_thread
from orchestrator.data.locate import open_data
from orchestrator.report.explanation_plot import Case
from workers.ecg.leads import choose_lead
from workers.errors import UserError, suggest
from workers.store.interface import Entry
from workers.tasks.core.explanation import Explainer, open_explainer
from workers.tasks.core.split import list_positions
from workers.tasks.core.trial import Study

_SECONDS_AROUND = 3  # So much signal is shown on either side of an example.
_SECONDS_OF_WHOLE = 15  # And so much of a recording that is one example.
_MEMORY_MARGIN = 0.6  # Seconds.
_MOST_SUGGESTED = 200


@dataclass(frozen=True)
class Choice:
    """Which held-out examples to look at: the one nearest to a time, or else the worst of those that fit."""

    worst: int = 3
    subject: str | None = None
    recording: str | None = None
    time: float | None = None
    truth: str | None = None
    answer: str | None = None

    def admits(self, entry: Entry) -> bool:
        return self.subject in (None, entry.subject) and self.recording in (None, entry.name)

    def __str__(self) -> str:
        given = {key: getattr(self, key) for key in ("subject", "recording", "truth", "answer")}
        limits = ", ".join(f"the {key} {value}" for key, value in given.items() if value is not None)
        among = f" with {limits}" if limits else ""
        if self.time is not None:
            return f"The held-out example{among} that is nearest to {self.time:g} s."
        return f"The held-out examples{among} that the HTM got most wrong, from as many subjects as possible."


def explain_studies(task: Any, studies: Sequence[Study[Any]], choice: Choice, data: str) -> list[Case]:
    """`studies` are one configuration, or one for each fold. `data` is where the signal is read."""
    _check_choice(choice, studies)
    found: list[tuple[Case, Study[Any], Entry]] = []
    with use_one_thread():
        for number, study in enumerate(studies, 1):
            if not any(map(choice.admits, _list_held_out(study))):
                continue
            explainer = open_explainer(task, study)
            for row in _choose_rows(explainer, study.data.entries, choice):
                entry = study.data.entries[explainer.predictions.recordings[row]]
                found.append(
                    (_look(explainer, row, entry, number if len(studies) > 1 else None), study, entry)
                )
    if not found:
        raise UserError("No held-out example fits --subject, --recording, --truth and --answer together.")
    order = _order_worst(
        np.array([case.wrongness for case, _, _ in found]),
        np.array([case.truth != case.answer for case, _, _ in found]),
        np.array([case.subject for case, _, _ in found]),
    )
    return [_add_signal(*found[place], data) for place in order[: choice.worst]]


def _list_held_out(study: Study[Any]) -> list[Entry]:
    entries = study.data.entries
    return [entries[position] for position in list_positions(study.split.held_out)]


def _check_choice(choice: Choice, studies: Sequence[Study[Any]]) -> None:
    """Refuse before any training what can be refused."""
    held_out = [entry for study in studies for entry in _list_held_out(study)]
    for kind, field, wanted in (
        ("subject", "subject", choice.subject),
        ("recording", "name", choice.recording),
    ):
        names = sorted({getattr(entry, field) for entry in held_out})
        if wanted is None or wanted in names:
            continue
        if any(getattr(entry, field) == wanted for entry in studies[0].data.entries):
            raise UserError(
                f"The {kind} '{wanted}' is not held out. Those that are include {', '.join(names[:5])}."
            )
        raise UserError(f"There is no held-out {kind} '{wanted}'. {suggest(wanted, names[:_MOST_SUGGESTED])}")


def _choose_rows(explainer: Explainer, entries: Sequence[Entry], choice: Choice) -> list[int]:
    found, labels = explainer.predictions, list(explainer.labels)
    fits = np.array([choice.admits(entry) for entry in entries])[found.recordings]
    for wanted, given in ((choice.truth, found.truth), (choice.answer, found.answers)):
        if wanted is not None:
            if wanted not in labels:
                raise UserError(f"There is no class '{wanted}'. {suggest(wanted, labels[:_MOST_SUGGESTED])}")
            fits &= given == labels.index(wanted)
    rows = np.flatnonzero(fits)
    if choice.time is not None and len(rows):
        if len(names := [entries[position].name for position in np.unique(found.recordings[rows])]) > 1:
            raise UserError(f"--time needs a --recording, such as {names[0]}.")
        return [int(rows[np.abs(found.times[rows] - choice.time).argmin()])]
    subjects = np.unique([entry.subject for entry in entries], return_inverse=True)[1][found.recordings]
    order = _order_worst(explainer.wrongness[rows], (found.truth != found.answers)[rows], subjects[rows])
    return [int(row) for row in rows[order[: choice.worst]]]


def _order_worst(wrongness: np.ndarray, is_wrong: np.ndarray, subjects: np.ndarray) -> np.ndarray:
    """Errors come first. Each subject's worst comes before anyone's second, since a person's are alike."""
    order = np.lexsort((-wrongness, ~is_wrong))
    is_repeat = np.ones(len(order), bool)
    is_repeat[np.unique(subjects[order], return_index=True)[1]] = False
    return order[np.lexsort((is_repeat, ~is_wrong[order]))]


def _look(explainer: Explainer, row: int, entry: Entry, fold: int | None) -> Case:
    found = explainer.predictions
    insight = explainer.look(row)
    time = float(found.times[row]) if insight.start is None else None
    truth, answer = (explainer.labels[int(label[row])] for label in (found.truth, found.answers))
    wrongness = float(explainer.wrongness[row])
    return Case(entry.subject, entry.name, time, fold, truth, answer, wrongness, insight)


def _add_signal(case: Case, study: Study[Any], entry: Entry, data: str) -> Case:
    """The recordings may be gone, or hold only labels. The rest of the picture does without them."""
    if memory := case.insight.memory:
        start, stop = memory.times[0] - _MEMORY_MARGIN, memory.times[-1] + _MEMORY_MARGIN
    elif case.time is None:
        start = case.insight.start or 0
        stop = start + _SECONDS_OF_WHOLE
    else:
        start, stop = case.time - _SECONDS_AROUND, case.time + _SECONDS_AROUND
    with suppress(UserError):
        source = open_data(data, study.settings, study.data.store)
        if entry.name in (names := source.names()):
            recording = source.load(names.index(entry.name))
            lead, fs = recording.signal[choose_lead(recording, entry.meta["lead"])], recording.fs
            samples = np.arange(max(round(start * fs), 0), min(round(stop * fs), len(lead)))
            return replace(case, signal=(samples / fs, lead[samples])) if len(samples) > 1 else case
    return case
