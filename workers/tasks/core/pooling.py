"""Joining the outcomes of the folds into one, whose score and verdict cover every subject."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np

from workers.errors import UserError
from workers.tasks.core.cache import CachedResult, find_cached, keep
from workers.tasks.core.predictions import HeldOutAnswers, find_owners
from workers.tasks.dataset import Dataset
from workers.tasks.outcome import Ablation, Confusion, Figure, Headline, Outcome
from workers.tasks.per_subject import PerSubject, count_auroc, score_subjects
from workers.tasks.verdict import judge_models

_MOST_FOLD_WARNINGS = 4


def keep_scores(data: Dataset, answers: HeldOutAnswers) -> str:
    """Store what a pooled AUROC needs, and return its key.

    Counts by subject would not do, since that AUROC also ranks one fold's examples against another's.
    """
    models = [answers.model, *answers.baselines.values()]
    arrays = {}
    for place, predictions in enumerate(models):
        arrays[f"{place}/scores"] = predictions.scores
        if place == 0 or not np.array_equal(predictions.truth, answers.model.truth):
            arrays[f"{place}/positive"] = predictions.truth == 1
            arrays[f"{place}/owners"] = find_owners(predictions.recordings, answers.subjects).astype(np.int32)
    content = hashlib.sha256()
    for array in arrays.values():
        content.update(np.ascontiguousarray(array).data)
    names = list(answers.baselines)
    key = hashlib.sha256(f"{content.hexdigest()} {names}".encode()).hexdigest()[:32]
    keep(data, {"scores": key}, CachedResult({"baselines": names}, arrays))
    return key


def can_be_pooled(outcome: Outcome, data: Dataset) -> bool:
    """Whether all that `pool_outcomes` needs of this fold is at hand."""
    parts = [outcome.per_subject, *(one.per_subject for one in (outcome.ablations or {}).values())]
    return all(
        part is not None and (not part.ranks or find_cached(data, {"scores": part.scores_key}) is not None)
        for part in parts
    )


def pool_outcomes(folds: Sequence[Outcome], datasets: Sequence[Dataset]) -> Outcome:
    """Each fold comes with the data on which it was scored."""
    first, counts = folds[0], _join([fold.per_subject for fold in folds], datasets)
    everyone = np.ones((1, len(counts.subjects)))

    def score(rows: list[list[float]]) -> float:
        return float(score_subjects(counts.statistic, np.array(rows), everyone)[0])

    headline = Headline(
        model=" or ".join(dict.fromkeys(fold.headline.model for fold in folds)),
        metric=first.headline.metric,
        held_out=f"all {len(counts.subjects)} subjects, each held out in one of {len(folds)} folds",
        protocol=first.headline.protocol,
        value=score(counts.model),
        chance=fmean(fold.headline.chance for fold in folds),
        baselines={name: score(rows) for name, rows in counts.baselines.items()},
        also={f"F1 {name}": value for name, value in _score_classes(counts, counts.model).items()},
    )
    pooled = Outcome(
        objective=fmean(fold.objective for fold in folds),
        metrics={key: first.metrics[key] for key in ("data", "plugins") if key in first.metrics},
        headline=headline,
        per_subject=counts,
        figures=_join_figures(folds),
        warnings=_join_warnings(folds),
        fingerprint=first.fingerprint,
        minimise=first.minimise,
        plugins={key: code for fold in folds for key, code in fold.plugins.items()},
    )
    pooled.metrics["cross_validation"] = describe_pooled(pooled) | {"folds": [fold.metrics for fold in folds]}
    pooled.metrics["seconds"] = sum(fold.metrics.get("seconds", 0) for fold in folds)
    if all(fold.ablations is not None for fold in folds):
        pooled.add_ablations(_pool_ablations(folds, datasets, counts))
    return pooled


def describe_pooled(pooled: Outcome) -> dict[str, Any]:
    """The key `cross_validation`, less its folds."""
    headline, counts = pooled.headline, pooled.per_subject
    described = headline.model_dump(
        include={"metric", "value", "interval", "baselines", "baseline_intervals"}
    )
    if counts and counts.classes:
        described["f1"] = _score_classes(counts, counts.model)
        described["baseline_f1"] = {
            name: _score_classes(counts, rows) for name, rows in counts.baselines.items()
        }
    return described | {"verdict": pooled.verdict.model_dump()}


def _pool_ablations(
    folds: Sequence[Outcome], datasets: Sequence[Dataset], whole: PerSubject
) -> dict[str, Ablation]:
    """A fold whose winner lacks a part already counts with its own result."""
    ablations = {}
    found = {name: one for fold in folds for name, one in (fold.ablations or {}).items()}
    for name, example in found.items():
        parts = [(fold.ablations or {}).get(name, fold).per_subject for fold in folds]
        counts = _join(parts, datasets, with_baselines=False)
        value = score_subjects(counts.statistic, np.array(counts.model), np.ones((1, len(counts.subjects))))[
            0
        ]
        ablations[name] = Ablation.of(value, judge_models(counts, whole, "the whole model"), example.changes)
    return ablations


def _join(
    given: Sequence[PerSubject | None], datasets: Sequence[Dataset], with_baselines: bool = True
) -> PerSubject:
    parts = [part for part in given if part is not None]
    if len(parts) < len(given):
        raise UserError("This task gives no results by subject, so its folds cannot be joined.")
    subjects = [subject for part in parts for subject in part.subjects]
    shared = [name for name in parts[0].baselines if all(name in part.baselines for part in parts)]
    models = [None, *(shared if with_baselines else ())]  # None stands for the model itself.
    classes = list(dict.fromkeys(name for part in parts for name in part.classes))
    if parts[0].ranks:
        rows = _join_ranks(parts, datasets, models)
    else:
        rows = [np.vstack([_align(part, name, classes) for part in parts]) for name in models]
    baselines = {name: counts for name, counts in zip(models, rows, strict=True) if name is not None}
    joined = PerSubject.of("auroc" if parts[0].ranks else parts[0].statistic, subjects, rows[0], baselines)
    joined.classes, joined.cross_trained = classes, any(part.cross_trained for part in parts)
    joined.folds = [number for number, part in enumerate(parts, 1) for _ in part.subjects]
    return joined


def _align(part: PerSubject, name: str | None, classes: list[str]) -> np.ndarray:
    """Give a fold's counts a column for each class of any fold, as one may lack a rare class."""
    rows = np.array(part.model if name is None else part.baselines[name])
    if not classes:
        return rows
    aligned = np.zeros((len(rows), 3, len(classes)))
    aligned[:, :, [classes.index(one) for one in part.classes]] = rows.reshape(len(rows), 3, -1)
    return aligned.reshape(len(rows), -1)


def _join_ranks(
    parts: Sequence[PerSubject], datasets: Sequence[Dataset], models: Sequence[str | None]
) -> list[np.ndarray]:
    stored = []
    for part, data in zip(parts, datasets, strict=True):
        if (result := find_cached(data, {"scores": part.scores_key})) is None:
            raise UserError(
                "A fold's scores are not in the store, which may be full or read-only. Free some room."
            )
        stored.append(result)
    firsts = np.cumsum([0, *(len(part.subjects) for part in parts)])
    rows = []
    for name in models:
        scores, positive, owners = [], [], []
        for result, first in zip(stored, firsts, strict=False):
            place = [None, *result.values["baselines"]].index(name)
            about = place if f"{place}/owners" in result.arrays else 0
            scores.append(result.arrays[f"{place}/scores"])
            positive.append(result.arrays[f"{about}/positive"])
            owners.append(result.arrays[f"{about}/owners"] + np.int32(first))
        rows.append(
            count_auroc(np.concatenate(scores), np.concatenate(positive), np.concatenate(owners), firsts[-1])
        )
    return rows


def _score_classes(counts: PerSubject, rows: list[list[float]]) -> dict[str, float]:
    if not counts.classes:
        return {}
    right, true, answered = np.sum(rows, axis=0).reshape(3, -1).tolist()
    return {
        name: 2 * right[at] / (true[at] + answered[at]) for at, name in enumerate(counts.classes) if true[at]
    }


def _join_figures(folds: Sequence[Outcome]) -> list[Figure]:
    """Confusions of the same classes add up. Any other figure is the first fold's."""
    figures: list[Figure] = []
    for figure in folds[0].figures:
        alike = [
            one
            for fold in folds
            for one in fold.figures
            if isinstance(one, Confusion) and one.name == figure.name
        ]
        if len(alike) == len(folds) and _share_classes(alike):
            figures.append(_add_confusions(alike))
        else:
            figures.append(figure.model_copy(update={"title": f"{figure.title}, in fold 1"}))
    return figures


def _share_classes(confusions: Sequence[Confusion]) -> bool:
    """A rare class may be missing from some. Where the labels are subjects, most of them differ."""
    shared = set.intersection(*(set(one.labels) for one in confusions))
    return 2 * len(shared) >= len({label for one in confusions for label in one.labels})


def _add_confusions(confusions: Sequence[Confusion]) -> Confusion:
    labels = list(dict.fromkeys(label for one in confusions for label in one.labels))
    counts = np.zeros((len(labels), len(labels)), int)
    for one in confusions:
        places = [labels.index(label) for label in one.labels]
        counts[np.ix_(places, places)] += np.array(one.counts)
    return Confusion(
        name=confusions[0].name, title="Answers in all folds", labels=labels, counts=counts.tolist()
    )


def _join_warnings(folds: Sequence[Outcome]) -> list[str]:
    """Say once what every fold says. What concerns only some folds stays with them, but for a few."""
    uses = Counter(warning for fold in folds for warning in dict.fromkeys(fold.warnings))
    general = [warning for warning, count in uses.items() if count == len(folds)]
    particular = [
        f"In fold {number}: {warning}"
        for number, fold in enumerate(folds, 1)
        for warning in fold.warnings
        if warning not in general
    ]
    more = len(particular) - _MOST_FOLD_WARNINGS
    return [
        *general,
        *particular[:_MOST_FOLD_WARNINGS],
        *([f"Single folds have {more} more warnings."] if more > 0 else []),
    ]
