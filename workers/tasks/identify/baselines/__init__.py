"""The baselines of identification, on the same beats and split as the HTM.

Each one's choices and scores are computed once, and kept in the store for later trials.
"""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from workers.tasks.core.cache import CachedResult, compute_once, find_cached, keep
from workers.tasks.core.rivals import Choice, Rival, choose_best, find_own_rivals
from workers.tasks.dataset import Dataset
from workers.tasks.identify.baselines.cohort import Cohort, select_for_scoring, select_for_tuning
from workers.tasks.identify.baselines.estimators import tally_estimator, try_estimator
from workers.tasks.identify.baselines.inputs import OFFERED, describe_inputs
from workers.tasks.identify.baselines.matchers import FIXED, Matcher, tally_matchers
from workers.tasks.identify.baselines.tuning import TUNED, try_matchers
from workers.tasks.identify.protocols import IdentifySplit
from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.identify.tally import ProbeTally
from workers.tasks.shards import Shards

VERSION = 1  # Raise it when a change in this package, or in how probes are tallied, changes a number.

_FULL_RANK = "_full_rank"
BUILT_IN = (*FIXED, *TUNED, *(name + _FULL_RANK for name in TUNED))


def describe_baselines(settings: IdentifySettings, data: Dataset, split: IdentifySplit) -> dict[str, Any]:
    """Return what each tuned baseline chose, and its top-1 on the probes that it chose by."""
    choices = _choose(settings, data, split, None)
    for rival in find_own_rivals(settings, BUILT_IN):
        choices |= _choose(settings, data, split, rival)
    return {name: choice.parameters | {"tuning_top1": choice.score} for name, choice in choices.items()}


def tally_baselines(
    settings: IdentifySettings,
    data: Dataset,
    split: IdentifySplit,
    shards: Shards,
    test: tuple[Dataset, IdentifySplit] | None = None,
    folds: Sequence[IdentifySplit] = (),
) -> dict[str, ProbeTally]:
    """Score every baseline. This replaces the shards, unless the store has all the scores already.

    With `test`, they learn and choose on `data` as without it, and that cohort is enrolled and probed.
    What the other `folds` choose is scored in the same pass, and waits for them in the store.
    """
    first = select_for_scoring(data, split, settings.baseline_subjects)
    scored = select_for_scoring(*test, settings.baseline_subjects) if test else first
    tuned = _choose_matchers(settings, data, split)
    if test:
        # A small first cohort allows only a low rank, which could starve a baseline on a larger second one.
        capped = [name for name in TUNED if (tuned[name].rank or 0) >= len(split.names) - 1]
        tuned |= {name + _FULL_RANK: replace(tuned[name], rank=None) for name in capped}
    later = [matcher for fold in folds for matcher in _choose_matchers(settings, data, fold).values()]
    tallies = _recall_matchers(settings, FIXED | tuned, later, first, scored, shards)
    for rival in find_own_rivals(settings, BUILT_IN):
        tallies[rival.name] = tally_classifier(settings, data, split, rival, test)
    return tallies


def tally_classifier(
    settings: IdentifySettings,
    data: Dataset,
    split: IdentifySplit,
    rival: Rival,
    test: tuple[Dataset, IdentifySplit] | None = None,
) -> ProbeTally:
    """Score one scikit-learn classifier, as `tally_baselines` does."""
    scored = select_for_scoring(*(test or (data, split)), settings.baseline_subjects)
    choice = _choose(settings, data, split, rival)[rival.name].parameters

    def score() -> CachedResult:
        return CachedResult(arrays=vars(tally_estimator(settings, rival, choice, scored)))

    recipe = _write_recipe(settings, choice | {"rival": rival.recipe}, scored, scored)
    return ProbeTally(**compute_once(scored.data, recipe, score).arrays)


def _choose_matchers(settings: IdentifySettings, data: Dataset, split: IdentifySplit) -> dict[str, Matcher]:
    return {
        name: Matcher(**choice.parameters) for name, choice in _choose(settings, data, split, None).items()
    }


def _choose(
    settings: IdentifySettings, data: Dataset, split: IdentifySplit, rival: Rival | None
) -> dict[str, Choice]:
    """Tune this classifier, or with None the two tuned matchers, which share their work.

    A candidate's right answers are counted by subject once. A split reads its choosing subjects' counts.
    """
    cohort = select_for_tuning(data, split)
    recipe = {
        "tuning": [VERSION, rival.recipe if rival else settings.fixed_in_grid],
        "cohort": cohort.key,
        "inputs": describe_inputs(settings, OFFERED),
    }

    def count() -> CachedResult:
        tried = list(try_estimator(settings, rival, cohort) if rival else try_matchers(settings, cohort))
        labels = tried[0].truth
        right = [np.bincount(labels, one.answers == labels, len(split.names)) for one in tried]
        counts: dict[str, np.ndarray] = {
            "right": np.array(right, np.int32),
            "probes": np.bincount(labels, minlength=len(split.names)),
        }
        return CachedResult({"candidates": [[one.rival, one.parameters] for one in tried]}, counts)

    def try_each() -> Iterator[Choice]:
        counted = compute_once(data, recipe, count)
        right, probes = counted.arrays["right"][:, ~split.control], counted.arrays["probes"][~split.control]
        for (name, parameters), hits in zip(counted.values["candidates"], right, strict=True):
            yield Choice(name, parameters, float(hits.sum() / max(probes.sum(), 1)))

    return choose_best(data, recipe | {"split": split.recipe}, try_each)


def _recall_matchers(
    settings: IdentifySettings,
    matchers: dict[str, Matcher],
    later: Sequence[Matcher],
    first: Cohort,
    scored: Cohort,
    shards: Shards,
) -> dict[str, ProbeTally]:
    """Take the tallies from the store. If it lacks any, compute those and the `later` ones in one go."""
    recipes = {
        one: _write_recipe(settings, asdict(one), first, scored) for one in [*matchers.values(), *later]
    }
    found = {one: find_cached(first.data, recipe) for one, recipe in recipes.items()}
    tallies = {one: ProbeTally(**kept.arrays) for one, kept in found.items() if kept}
    if missing := {repr(one): one for one in recipes if one not in tallies}:
        for name, tally in tally_matchers(settings, missing, first, scored, shards).items():
            keep(first.data, recipes[missing[name]], CachedResult(arrays=vars(tally)))
            tallies[missing[name]] = tally
    return {name: tallies[one] for name, one in matchers.items()}


def _write_recipe(
    settings: IdentifySettings, baseline: dict[str, Any], first: Cohort, scored: Cohort
) -> dict[str, Any]:
    """Return all that a baseline's tally depends on. The shards matter since each draws its own copies."""
    return {
        "tally": [VERSION, *(field.name for field in fields(ProbeTally))],
        "baseline": baseline,
        "cohorts": [first.key, scored.key],
        "inputs": describe_inputs(settings, [baseline["inputs"]]),
        "settings": [settings.shards, settings.shortlist, settings.vote_beats],
    }
