"""Scores from counts that have the truth in rows and the answer in columns. None stands for undefined."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from workers.tasks.intervals import bootstrap_each
from workers.tasks.per_subject import count_f1, score_subjects

_FEW_EXAMPLES = 30
_NUMBERS = ("no", "one", "two", "three", "four", "five")


def count_confusions(truth: np.ndarray, answers: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(truth.astype(np.int64) * size + answers, minlength=size * size).reshape(size, size)


def measure_f1(counts: np.ndarray, place: int) -> float:
    """NaN if the class is not in the truth."""
    true = counts[place].sum()
    return float(2 * counts[place, place] / (true + counts[:, place].sum())) if true else math.nan


def measure_macro_f1(counts: np.ndarray, classes: int) -> float:
    """The mean over those of the first so many classes that are in the truth; 0 if none is."""
    return _average([measure_f1(counts, place) for place in range(classes)])


def score_confusions(counts: np.ndarray, names: Sequence[str]) -> dict[str, Any]:
    """`names` are those of the first classes. Others count as errors of these, and in kappa and MCC."""
    true, answered = counts.sum(axis=1).tolist(), counts.sum(axis=0).tolist()
    right = counts.diagonal().tolist()
    total, agreed = sum(true), sum(right)
    expected = sum(one * other for one, other in zip(true, answered, strict=True))
    spreads = [total**2 - sum(count**2 for count in line) for line in (true, answered)]
    sensitivity = {name: divide(right[at], true[at]) for at, name in enumerate(names)}
    return {
        "f1": {name: measure_f1(counts, at) if true[at] else None for at, name in enumerate(names)},
        "sensitivity": sensitivity,
        "positive_predictivity": {name: divide(right[at], answered[at]) for at, name in enumerate(names)},
        "macro_f1": measure_macro_f1(counts, len(names)),
        "macro_recall": _average([value for value in sensitivity.values() if value is not None]),
        "kappa": divide(agreed * total - expected, total**2 - expected),
        "mcc": divide(agreed * total - expected, math.sqrt(spreads[0] * spreads[1])) or 0.0,
        "accuracy": divide(agreed, total),
    }


def bootstrap_f1(counts: np.ndarray, names: Sequence[str], plain: bool = False) -> dict[str, Any]:
    """95% intervals from counts of shape (subjects, truth, answer)."""
    rows = count_f1(counts, len(names))
    each = [rows[:, place :: len(names)] for place in range(len(names))]

    def score(weights: np.ndarray) -> np.ndarray:
        return np.column_stack([score_subjects("macro_f1", one, weights) for one in (rows, *each)])

    macro, *others = bootstrap_each(score, len(counts), 1 + len(names), plain)
    return {"macro_f1": macro, "f1": dict(zip(names, others, strict=True))}


def divide(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def _average(values: Sequence[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return sum(known) / len(known) if known else 0.0


def warn_of_coverage(counts: np.ndarray, names: Sequence[str], usual: int, noun: str) -> list[str]:
    """Say if the macro F1 of these counts covers fewer classes than usual, or a class of a few examples."""
    sizes = dict(zip(names, counts.sum(axis=1).tolist(), strict=False))
    covered = [name for name, size in sizes.items() if size]
    absent = [name for name in names if name not in covered]
    warnings = []
    if absent or len(covered) < usual:
        number = _NUMBERS[len(covered)] if len(covered) < len(_NUMBERS) else len(covered)
        classes = f"{number} class{'' if len(covered) == 1 else 'es'} ({', '.join(covered)})"
        cause = f", since the test side has no {noun} of class {' or '.join(absent)}" if absent else ""
        warnings.append(
            f"The macro F1 covers only {classes}{cause}. Do not compare it with a mean over more classes."
        )
    rare = [f"{sizes[name]} of class {name}" for name in covered if sizes[name] < _FEW_EXAMPLES]
    if rare:
        warnings.append(
            f"The test {noun}s include only {' and '.join(rare)}. Every class counts alike in the macro F1, "
            f"so a few {noun}s can move it far."
        )
    return warnings
