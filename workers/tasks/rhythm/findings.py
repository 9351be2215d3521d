"""Letting every model answer for the held-out subjects, and writing down what they found."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from workers.errors import NotEnoughData
from workers.tasks.core.predictions import ACCURACY, AUROC, HeldOutAnswers, Predictions
from workers.tasks.core.split import count_nouns, find_ds1_and_ds2, list_positions
from workers.tasks.core.trial import Findings, Study, name_model
from workers.tasks.outcome import Figure, Headline
from workers.tasks.rhythm import figures
from workers.tasks.rhythm.metrics import ScoredBeats, measure_beats, measure_model
from workers.tasks.rhythm.rivals import TunedRival, check_classifiers
from workers.tasks.rhythm.scorer import score_intervals
from workers.tasks.rhythm.settings import RhythmSettings
from workers.tasks.rhythm.stretches import Place, place_scored, read_stretches
from workers.tasks.rhythm.swarm import Swarm
from workers.tasks.rhythm.truth import POSITIVE, Truth

_NOTABLE_SHARE = 0.001  # Most recordings have a beat or two before their first mark.
_ALSO = {"sensitivity": "sensitivity", "specificity": "specificity", "PPV": "ppv"}


@dataclass(frozen=True)
class Models:
    """The model and its baselines, with all that was chosen for them."""

    model: Swarm | TunedRival
    baselines: dict[str, TunedRival]


def write_findings(models: Models, study: Study[RhythmSettings]) -> Findings:
    settings, subjects = study.settings, study.split.held_out
    truth = Truth(settings, study.data.entries)
    places = place_scored(settings, study.data, subjects, study.quick)
    beats = ScoredBeats.read(study.data, truth, places)
    if not len(beats.truth):
        raise NotEnoughData("No held-out beat lies in a marked rhythm. Check the times of the rhythm marks.")
    calibration = models.model.calibration
    ours = beats.attach(models.model.score(study, places), calibration.threshold)
    with study.timing("baselines"):
        theirs = {
            name: beats.attach(rival.score(study, places), rival.calibration.threshold)
            for name, rival in models.baselines.items()
        }

    with study.timing("metrics"):
        metrics = _measure(models.model, study, beats, ours)
        metrics["baselines"] = {
            name: _measure(models.baselines[name], study, beats, theirs[name]) for name in theirs
        }
        for baseline in metrics["baselines"].values():
            del baseline["burdens"]
        metrics |= {
            "beats": len(beats.truth),
            "positive_beats": int(np.count_nonzero(beats.truth)),
            "unscored_beats": len(beats.is_scored) - len(beats.truth),
            "every_beat": len(beats.is_scored) == sum(truth.count_beats(list_positions(subjects)).values()),
            "protocol": study.split.name,
            "subjects": len(subjects),
        }
        # Test data of one class has no AUROC. Its share of right answers is its specificity or sensitivity.
        has_one_class = metrics["auroc"] is None
        scoring = ACCURACY if has_one_class and study.is_test else AUROC
        labels = ["other", "+".join(settings.positive_rhythms)]
        answers = HeldOutAnswers(subjects, labels, scoring, ours, theirs)
        drawn: list[Figure] = (
            [] if has_one_class else [figures.draw_roc({name_model(settings): ours} | theirs)]
        )
        drawn.append(_draw_example(models.model, study, truth, beats, places, ours))
        drawn.append(figures.draw_confusion(ours, labels, calibration.threshold))
        headline = _write_headline(study, metrics, answers)
    return Findings(
        objective=math.nan if calibration.auroc is None else calibration.auroc,
        metrics=metrics,
        headline=headline,
        answers=answers,
        figures=drawn,
        warnings=[*_warn_of_marks(study, truth, metrics), *check_classifiers(settings)[2]],
    )


def _measure(
    model: Swarm | TunedRival, study: Study[RhythmSettings], beats: ScoredBeats, predictions: Predictions
) -> dict[str, Any]:
    metrics = measure_model(beats, predictions, study.split.held_out)
    metrics |= {"threshold": model.calibration.threshold, "optimisation": asdict(model.calibration)}
    if isinstance(model, TunedRival):
        metrics["chosen"] = model.parameters
        metrics["detector"] = model.arguments
    elif model.usage:
        metrics["columns"] = model.usage
    ds1, ds2 = find_ds1_and_ds2(study.data.entries, list_positions(study.split.held_out))
    if ds1 and ds2:
        for name, part in {"ds1": ds1, "ds2": ds2}.items():
            metrics[name] = measure_beats(predictions.take(np.isin(beats.recordings, part)))
    return metrics


def _write_headline(
    study: Study[RhythmSettings], metrics: dict[str, Any], answers: HeldOutAnswers
) -> Headline:
    key = "auroc"
    if answers.scoring is ACCURACY:
        key = "sensitivity" if metrics["positive_beats"] else "specificity"
    held_out = study.split.held_out_text
    return Headline(
        metric=f"{'AUROC' if key == 'auroc' else key} per beat",
        held_out=held_out if metrics["every_beat"] else f"stretches of {held_out}",
        protocol=f"{study.split.name}: {study.split.summary}",
        value=math.nan if metrics[key] is None else metrics[key],
        chance=0.5,
        baselines={name: one[key] for name, one in metrics["baselines"].items() if one[key] is not None},
        also={name: metrics[one] for name, one in _ALSO.items() if one != key and metrics[one] is not None},
    )


def _draw_example(
    model: Swarm | TunedRival,
    study: Study[RhythmSettings],
    truth: Truth,
    beats: ScoredBeats,
    places: list[Place],
    ours: Predictions,
) -> Figure:
    number, shown = figures.choose_example(beats)
    surprise = np.full(shown.stop - shown.start, np.nan)
    if isinstance(model, Swarm):
        (stretch,) = read_stretches(study.data, truth, [places[number]])
        rows = np.searchsorted(stretch.times, beats.times[shown])
        surprise = score_intervals(model.learned, stretch.intervals[: rows[-1] + 1])[1][rows]
    name = study.data.entries[places[number].position].name
    return figures.draw_example(name, beats, ours, number, shown, surprise)


def _warn_of_marks(study: Study[RhythmSettings], truth: Truth, metrics: dict[str, Any]) -> list[str]:
    wanted, warnings = " or ".join(study.settings.positive_rhythms), []
    positions = list_positions(study.split.choosing + study.split.held_out)
    unmarked = [study.data.entries[at].name for at in positions if not truth.has_marks(at)]
    if study.is_test and not truth.count_beats(positions)[POSITIVE]:
        warnings.append(
            f"The test data has no {wanted} marks, so it counts as free of it. "
            "It has a specificity and no AUROC."
        )
    elif unmarked:
        warnings.append(
            f"{count_nouns(len(unmarked), 'recording')} with no rhythm marks, such as {unmarked[0]}, "
            f"counted as free of {wanted}."
        )
    if metrics["auroc"] is None and not study.is_test:
        warnings.append("The held-out beats are all of one class, so they have no AUROC. Add subjects.")
    if metrics["unscored_beats"] > _NOTABLE_SHARE * metrics["beats"]:
        warnings.append(
            f"{metrics['unscored_beats']:,} held-out beats lie outside the rhythm marks of their recordings, "
            "and are not scored."
        )
    return warnings
