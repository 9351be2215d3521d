"""What a report draws of identification, all on control subjects."""

from dataclasses import replace

import numpy as np

from workers.ecg.beats.cut import BEFORE, RATE, WIDTH
from workers.htm.sdr import unpack
from workers.tasks.dataset import Dataset
from workers.tasks.identify.beats import Batch, load_batch
from workers.tasks.identify.metrics import measure_top, trace_claim_errors
from workers.tasks.identify.protocols import IdentifySplit
from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.identify.tally import ProbeTally
from workers.tasks.identify.views import WAVEFORM, BeatValues, encode_directly, find_input_shape
from workers.tasks.outcome import Confusion, Lines

_POINTS = 100
_CONFUSED_SUBJECTS = 24


def draw_rank_curve(tallies: dict[str, ProbeTally], split: IdentifySplit, length: int) -> Lines:
    ranks = list(range(1, min(length, len(split.names)) + 1))
    curves = {
        name: [measure_top(tally, split.control, rank) for rank in ranks] for name, tally in tallies.items()
    }
    curves["chance"] = [rank / len(split.names) for rank in ranks]
    return Lines(
        name="rank_curve",
        title="Rank curve",
        x_label="Rank",
        y_label="Share of beats whose subject is within the rank",
        lines={name: (list(map(float, ranks)), curve) for name, curve in curves.items()},
    )


def draw_claim_errors(tallies: dict[str, ProbeTally], split: IdentifySplit) -> Lines:
    lines = {}
    for name, tally in tallies.items():
        accepts, rejects = trace_claim_errors(tally, split.control)
        points = np.unique(
            np.searchsorted(-accepts, -np.geomspace(1e-4, 1, _POINTS)).clip(0, len(accepts) - 1)
        )
        lines[name] = (accepts[points].clip(1e-4).round(6).tolist(), rejects[points].round(5).tolist())
    return Lines(
        name="error_trade_off",
        title="Error trade-off",
        x_label="False claims accepted",
        y_label="True claims rejected",
        lines=lines,
        log_x=True,
    )


def draw_confused_subjects(tally: ProbeTally, split: IdentifySplit) -> Confusion:
    rows = split.control[tally.labels]
    truth, answers = tally.labels[rows], tally.answers[rows]
    subjects, places = np.unique(truth, return_inverse=True)
    shown = np.sort(
        subjects[np.argsort(-np.bincount(places, truth != answers), kind="stable")[:_CONFUSED_SUBJECTS]]
    )
    cell = np.full(len(split.names), len(shown))
    cell[shown] = np.arange(len(shown))
    counts = np.zeros((len(shown) + 1,) * 2, int)
    np.add.at(counts, (cell[truth], cell[answers]), 1)
    return Confusion(
        title="Beats of the control subjects with the most errors",
        labels=[*(split.names[label] for label in shown), "(all others)"],
        counts=counts.tolist(),
    )


def draw_matches(
    settings: IdentifySettings, data: Dataset, split: IdentifySplit, tally: ProbeTally
) -> list[Lines]:
    """The middle one of the right matches, and of the wrong ones, each over the enrolled beats concerned."""
    figures = []
    for word, wanted in (("right", tally.ranks == 0), ("wrong", tally.ranks > 0)):
        rows = np.flatnonzero(wanted & split.control[tally.labels])
        if not len(rows):
            continue
        row, starts = rows[len(rows) // 2], np.flatnonzero(tally.starts)
        span = int(np.searchsorted(starts, row, "right")) - 1
        truth, answer = tally.labels[row], tally.answers[row]
        probes = load_batch(settings, data, [split.probes[span]])
        lines = {f"probe of {split.names[truth]}": _trace(settings, probes, row - starts[span])}
        for label in dict.fromkeys((truth, answer)):
            beats = load_batch(settings, data, split.enrolment[label][:1])
            middle = replace(beats, waves=np.median(beats.waves, axis=0, keepdims=True))
            role = "the answer" if label == answer else "the truth"
            lines[f"enrolled {split.names[label]}, {role}"] = _trace(settings, middle, 0)
        figures.append(
            Lines(
                name=f"{word}_match",
                title=f"A {word} match, as encoded",
                x_label="Time from the R peak (ms)",
                y_label="First active bit of the encoder",
                lines=lines,
                steps=True,
            )
        )
    return figures


def _trace(settings: IdentifySettings, batch: Batch, row: int) -> tuple[list[float], list[float]]:
    one = replace(batch, waves=batch.waves[row : row + 1], extents=batch.extents[row : row + 1])
    steps, bits = find_input_shape(settings, WAVEFORM)
    packed = encode_directly(WAVEFORM, BeatValues(settings, one))
    levels = unpack(packed, steps * bits).reshape(steps, bits).argmax(axis=1)
    return ((np.arange(steps) * WIDTH / steps - BEFORE) * 1000 / RATE).round().tolist(), levels.tolist()
