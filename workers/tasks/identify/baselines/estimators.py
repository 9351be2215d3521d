"""scikit-learn classifiers as baselines. They are fitted whole, in the trial's own process."""

from collections.abc import Iterator

import numpy as np

from workers.plugins.parts import SIGNAL
from workers.tasks.core.rivals import Parameters, Rival
from workers.tasks.identify.baselines.cohort import Cohort
from workers.tasks.identify.baselines.inputs import OFFERED, BeatInputs, measure_inputs, stream_enrolment
from workers.tasks.identify.baselines.tuning import Tried, load_for_tuning
from workers.tasks.identify.beats import Batch
from workers.tasks.identify.ranking import Ranking, merge_rankings, rank_gallery
from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.identify.tally import ProbeTally, tally_probes


def try_estimator(settings: IdentifySettings, rival: Rival, cohort: Cohort) -> Iterator[Tried]:
    """Try each point of its grid, with each of the inputs that it is offered."""
    offered = (SIGNAL,) if rival.wants_signal else OFFERED
    enrolled, probes = load_for_tuning(settings, cohort, offered)
    for inputs in offered:
        for point in rival.list_candidates():
            fitted = rival.fit(point, enrolled.inputs[inputs], enrolled.labels, choosing=True)
            answers = fitted.classes[fitted.give_scores(probes.inputs[inputs]).argmax(axis=1)]
            parameters: Parameters = {"inputs": inputs, "chosen": point} if point else {"inputs": inputs}
            yield Tried(rival.name, parameters, probes.labels, answers)


def tally_estimator(
    settings: IdentifySettings, rival: Rival, choice: Parameters, cohort: Cohort
) -> ProbeTally:
    """A classifier can enrol people only by being fitted on them, so it is fitted on a second cohort too."""
    inputs = choice["inputs"]
    enrolled = BeatInputs.join(
        list(stream_enrolment(settings, cohort.data, cohort.enrolled_ranges, [inputs]))
    )
    fitted = rival.fit(choice.get("chosen", {}), enrolled.inputs[inputs], enrolled.labels)

    def rank(batch: Batch, claims: np.ndarray) -> dict[str, Ranking]:
        probes = measure_inputs(settings, batch, [inputs])[inputs]
        ranking = rank_gallery(
            lambda rows: fitted.give_scores(probes[rows]), fitted.classes, claims, settings.shortlist
        )
        return {rival.name: merge_rankings([ranking], settings.shortlist)}

    return tally_probes(settings, cohort.data, cohort.probes, len(cohort.enrolment), rank)[rival.name]
