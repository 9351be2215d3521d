"""Every held-out answer of every model as one table, from which anyone can compute the scores again."""

from typing import TYPE_CHECKING

import numpy as np

from workers.tasks.core.predictions import HeldOutAnswers, Predictions
from workers.tasks.dataset import Dataset

if TYPE_CHECKING:
    import pandas as pd

# These tell which rows of two models are the same example.
_EXAMPLE = ["recording", "time", "truth", "repeat"]
_FURTHEST = 1e30  # This stands for an infinite score, which most libraries refuse.


def tabulate_answers(answers: HeldOutAnswers, data: Dataset, fold: str) -> "pd.DataFrame":
    """An example that a model was not asked about, such as another's false detection, has empty cells."""
    import pandas as pd

    labels = list(answers.labels)
    table = _list_rows(answers.model, labels, "", with_classes=True)
    for name, predictions in answers.baselines.items():
        theirs = _list_rows(predictions, labels, f"{name}.", with_classes=False)
        if theirs[_EXAMPLE].equals(table[_EXAMPLE]):
            table = pd.concat([table, theirs.drop(columns=_EXAMPLE)], axis=1)
        else:
            table = table.merge(theirs, how="outer", on=_EXAMPLE)
    table = table.sort_values(_EXAMPLE[:2], kind="stable", ignore_index=True).drop(columns="repeat")
    entries, positions = data.entries, table["recording"].to_numpy()
    table["recording"] = _name(positions, [entry.name for entry in entries])
    table["truth"] = _name(table["truth"].to_numpy(), labels)
    table.insert(0, "subject", _name(positions, [entry.subject for entry in entries]))
    table.insert(3, "fold", _name(np.zeros(len(table), np.int8), [fold]))
    return table


def _list_rows(
    predictions: Predictions, labels: list[str], prefix: str, with_classes: bool
) -> "pd.DataFrame":
    """With two classes the score is the second one's probability, and with more it is the answer's."""
    import pandas as pd

    scores = predictions.scores
    example = {"recording": predictions.recordings, "time": predictions.times, "truth": predictions.truth}
    rows = pd.DataFrame(example).astype({"recording": np.int32, "truth": np.int32})
    rows["repeat"] = rows.groupby(list(example), dropna=False).cumcount() if rows.duplicated().any() else 0
    rows[f"{prefix}answer"] = _name(predictions.answers, labels)
    if scores.ndim == 1:
        rows[f"{prefix}score"] = scores.clip(-_FURTHEST, _FURTHEST)
        return rows
    rows[f"{prefix}score"] = scores[:, 1] if scores.shape[1] == 2 else scores.max(axis=1)
    chances = {f"p_{label}": column for label, column in zip(labels, scores.T, strict=False)}
    return rows.assign(**chances) if with_classes else rows


def _name(places: np.ndarray, names: list[str]) -> np.ndarray:
    return np.array(names, object)[places.astype(np.int64)]
