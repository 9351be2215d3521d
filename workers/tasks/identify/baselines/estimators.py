"""Users' scikit-learn classifiers as baselines. They are fitted whole, in the trial's own process."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from workers.errors import UserError
from workers.plugins.parts import Baseline
from workers.tasks.identify.baselines.cohort import Cohort
from workers.tasks.identify.baselines.inputs import OFFERED, BeatInputs, measure_inputs, stream_enrolment
from workers.tasks.identify.baselines.tuning import load_for_tuning
from workers.tasks.identify.beats import Batch
from workers.tasks.identify.ranking import Ranking, merge_rankings, rank_gallery
from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.identify.tally import ProbeTally, tally_probes


class FittedEstimator:
    def __init__(self, baseline: Baseline, enrolled: BeatInputs, inputs: str) -> None:
        self._name, self._estimator = baseline.name, baseline.build()
        self.gallery = np.unique(enrolled.labels)
        with _blame(self._name):
            self._estimator.fit(enrolled.inputs[inputs], enrolled.labels)

    def score(self, rows: np.ndarray) -> np.ndarray:
        """Return a score for each row and subject, from the finest answer that the estimator gives."""
        with _blame(self._name):
            for method in ("predict_proba", "decision_function"):
                if hasattr(self._estimator, method):
                    scores = np.asarray(getattr(self._estimator, method)(rows), np.float32)
                    if scores.ndim == 1:  # With two subjects, it is the second one's score.
                        scores = np.column_stack([-scores, scores])
                    if scores.shape == (len(rows), len(self.gallery)):
                        return np.nan_to_num(scores)
            answers = np.asarray(self._estimator.predict(rows)).reshape(len(rows), 1)
            return (answers == self.gallery).astype(np.float32)


def tune_estimator(settings: IdentifySettings, baseline: Baseline, cohort: Cohort) -> dict[str, Any]:
    """Choose its inputs. Its parameters stay as the user gave them."""
    enrolled, probes = load_for_tuning(settings, cohort)
    top1 = {}
    for inputs in OFFERED:
        fitted = FittedEstimator(baseline, enrolled, inputs)
        answers = fitted.gallery[fitted.score(probes.inputs[inputs]).argmax(axis=1)]
        top1[inputs] = float((answers == probes.labels).mean())
    best = max(top1, key=top1.__getitem__)
    return {"inputs": best, "tuning_top1": top1[best]}


def tally_estimator(
    settings: IdentifySettings, baseline: Baseline, inputs: str, cohort: Cohort
) -> ProbeTally:
    """A classifier can enrol people only by being fitted on them, so it is fitted on a second cohort too."""
    enrolled = BeatInputs.join(
        list(stream_enrolment(settings, cohort.data, cohort.enrolled_ranges, [inputs]))
    )
    fitted = FittedEstimator(baseline, enrolled, inputs)

    def rank(batch: Batch, claims: np.ndarray) -> dict[str, Ranking]:
        probes = measure_inputs(settings, batch, [inputs])[inputs]
        ranking = rank_gallery(
            lambda rows: fitted.score(probes[rows]), fitted.gallery, claims, settings.shortlist
        )
        return {baseline.name: merge_rankings([ranking], settings.shortlist)}

    return tally_probes(settings, cohort.data, cohort.probes, len(cohort.enrolment), rank)[baseline.name]


@contextmanager
def _blame(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise UserError(f"The baseline '{name}' failed: {type(error).__name__}: {error}") from error
