"""The identification task, as the orchestrator sees it."""

import time
from functools import partial
from typing import Any, ClassVar

import numpy as np

from workers.ecg.recording import Source
from workers.errors import NotEnoughData, UserError
from workers.htm.sdr import Usage
from workers.store.interface import Store
from workers.tasks.dataset import Dataset, Progress, prepare_dataset
from workers.tasks.identify import beats
from workers.tasks.identify.baselines import BUILT_IN, describe_baselines, tally_baselines
from workers.tasks.identify.metrics import (
    measure_top,
)
from workers.tasks.identify.model import IdentifierHeader, save_identifier
from workers.tasks.identify.protocols import IdentifySplit, split_beats
from workers.tasks.identify.reader import is_worth_remembering
from workers.tasks.identify.regions import describe_combiner_region, describe_shard_regions
from workers.tasks.identify.scoring import ScoredCohort, score_cohort
from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.identify.swarm import FINAL, IdentifySwarm
from workers.tasks.identify.thresholds import calibrate, carry_over
from workers.tasks.identify.views import list_plugins
from workers.tasks.interface import Objective, Task, Trial
from workers.tasks.outcome import Outcome
from workers.tasks.shards import Shards

MAX_TEMPLATE_BYTES = 8 * 2**30

_DEAD_SHARE = 0.1


class Identify(Task[IdentifySettings]):
    name = "identify"
    objective = "top-1 per beat on the optimisation subjects"
    preparation = (
        *("lead", "fs", "manifest_columns", "strict", "signal_checks"),
        *("extra_leads", "filter", "low_hz", "high_hz"),
    )
    settings = IdentifySettings
    objectives: ClassVar[dict[str, Objective]] = {
        "top1": Objective("optimisation.top1", objective),
        "top3": Objective("optimisation.top3", "top-3 per beat on the optimisation subjects"),
        "vote_top1": Objective("optimisation.vote_top1", "top-1 by vote on the optimisation subjects"),
        "record_top1": Objective(
            "optimisation.record_top1", "top-1 per recording on the optimisation subjects"
        ),
        "eer": Objective("optimisation.eer", "equal error rate on the optimisation subjects", minimise=True),
    }
    takes_test_data = True

    def prepare(
        self, settings: IdentifySettings, source: Source, store: Store, progress: Progress | None = None
    ) -> Dataset:
        recipe = {
            "task": self.name,
            "version": beats.VERSION,
            "leads": [settings.lead, *settings.further_leads],
            "band": [settings.low_hz, settings.high_hz] if settings.filter else None,
            "checks": settings.signal_checks,
        }
        convert = partial(beats.prepare_cut_beats, settings)
        return prepare_dataset(source, store, recipe, convert, settings.strict, progress)

    def check(self, settings: IdentifySettings, data: Dataset) -> None:
        settings.find_own_baselines(BUILT_IN)
        _split(settings, data)

    def passes(self, settings: IdentifySettings) -> int:
        return max(settings.passes, 1)

    def ablations(self, settings: IdentifySettings) -> dict[str, dict[str, Any]]:
        alone = {"shards": 1, "combiner": False}
        parts: dict[str, dict[str, Any]] = {}
        if len(settings.view_names) > 1:
            parts["one_view"] = {"views": settings.view_names[0]}
        if settings.combiner:
            parts["no_combiner"] = {"combiner": False}
        if settings.shards > 1:
            parts["one_shard"] = alone
        if settings.pooler and settings.passes:
            parts["no_learning"] = {"passes": 0}
        if settings.pooler:
            # Without poolers all shards would be alike, and the combiner and memory would have no input.
            parts["no_pooler"] = {"pooler": False, "cells": 0, **alone}
        if settings.cells:
            parts["no_memory"] = {"cells": 0}
        # Only a memory that steps from beat to beat can notice their order.
        if settings.cells and settings.memory_steps == 1 and not settings.shuffle_beats:
            parts["shuffled"] = {"shuffle_beats": True}
        return parts

    def check_test(self, settings: IdentifySettings, data: Dataset, test: Dataset) -> None:
        _split_test(settings, test)

    def evaluate(self, settings: IdentifySettings, data: Dataset, trial: Trial) -> Outcome:
        split = _split(settings, data, saving=trial.save is not None)
        # The baselines go first, since they use the shards too.
        began = time.perf_counter()
        baselines = tally_baselines(settings, data, split, trial.shards)
        choices = describe_baselines(settings, data, split)
        first = ScoredCohort(settings, data, split, baselines, time.perf_counter() - began, is_test=False)
        second = _score_test_baselines(first, trial.test, trial.shards) if trial.test else None

        began = time.perf_counter()
        swarm = IdentifySwarm(settings, trial.shards, is_worth_remembering(settings, data))
        usage = _train(swarm, data, split, trial)
        thresholds = calibrate(swarm, data, split.enrolment)
        if trial.save:  # before the probes, so that no trace of them is in the file
            about = {key: data.info[key] for key in ("leads", "synthetic")}
            about["plugins"] = {plugin.key: plugin.code for plugin in list_plugins(settings)}
            header = IdentifierHeader(
                settings=settings, subjects=split.names, threshold=thresholds.unknown, **about
            )
            save_identifier(trial.save, header, swarm)
        outcome = score_cohort(swarm, first, thresholds, time.perf_counter() - began)
        learned = {"columns": _average_usage(usage), "baseline_choices": choices}
        outcome.metrics |= learned
        outcome.warnings[:0] = _warn_of_dead_columns(settings, usage)

        if second:
            began = time.perf_counter()
            swarm.enrol_cohort(second.data, second.split.enrolment)
            thresholds = carry_over(thresholds, swarm, second.data, second.split.enrolment)
            outcome.test = score_cohort(swarm, second, thresholds, time.perf_counter() - began)
            outcome.test.metrics |= learned
            outcome.metrics["test"] = outcome.test.metrics
        return outcome


def _split(settings: IdentifySettings, data: Dataset, saving: bool = False) -> IdentifySplit:
    """Split the beats, given that the model can be built for them."""
    regions = describe_shard_regions(settings, 0)
    if settings.combiner:
        regions.append(describe_combiner_region(settings))
    for region in regions:
        region.check(saving)
    split = split_beats(settings, data.entries, data.info["left_out"])
    gallery = len(split.names)
    if settings.shards > gallery:
        raise NotEnoughData(
            f"shards={settings.shards} is more than the {gallery} enrolled subjects. "
            f"Use --set shards={gallery} or fewer."
        )
    size = gallery * sum(region.template_bytes for region in regions)
    if size > MAX_TEMPLATE_BYTES:
        raise UserError(
            f"The templates of {gallery} subjects would take {size / 2**30:.1f} GiB; the limit is "
            f"{MAX_TEMPLATE_BYTES >> 30} GiB. Use fewer columns or cells."
        )
    return split


def _split_test(settings: IdentifySettings, test: Dataset) -> tuple[IdentifySettings, IdentifySplit]:
    """Everyone in the second data set takes part: the settings that pick subjects are about the first."""
    everyone = {"subjects": None, "subset": "all", "balance": False, "leave_out": None}
    settings = settings.model_copy(
        update=everyone | {"protocol": settings.test_protocol or settings.protocol}
    )
    try:
        return settings, _split(settings, test)
    except NotEnoughData as error:
        raise UserError(
            f"--test-data: {str(error).replace('--set protocol', '--set test_protocol')}"
        ) from error


def _score_test_baselines(first: ScoredCohort, test: Dataset, shards: Shards) -> ScoredCohort:
    began = time.perf_counter()
    settings, split = _split_test(first.settings, test)
    baselines = tally_baselines(first.settings, first.data, first.split, shards, test=(test, split))
    return ScoredCohort(settings, test, split, baselines, time.perf_counter() - began, is_test=True)


def _train(swarm: IdentifySwarm, data: Dataset, split: IdentifySplit, trial: Trial) -> list[Usage]:
    swarm.draw_sample(data, split.enrolment)
    visible = [span for span in split.probes if not split.control[span.label]]
    for done in range(swarm.settings.passes):
        # Scoring costs more than a pass, so it is done only after 1, 2, 4, 8, ... passes.
        if trial.after_pass and done.bit_count() == 1:
            swarm.fit()
            swarm.enrol_cohort(data, split.enrolment)
            tally = swarm.tally(data, visible, len(split.names))[FINAL]
            trial.after_pass(done, measure_top(tally, ~split.control))
        swarm.learn()
    usage = swarm.fit()
    swarm.enrol_cohort(data, split.enrolment)
    return usage


def _average_usage(usage: list[Usage]) -> dict[str, float]:
    return {
        "dead": float(np.mean([pooler.dead_share for pooler in usage])),
        "entropy": float(np.mean([pooler.entropy for pooler in usage])),
    }


def _warn_of_dead_columns(settings: IdentifySettings, usage: list[Usage]) -> list[str]:
    dead = _average_usage(usage)["dead"]
    if dead <= _DEAD_SHARE or not settings.pooler:
        return []
    return [
        f"{dead:.0%} of the columns are dead: no sampled beat activates them. "
        "Try more boost, or fewer columns."
    ]


TASK = Identify()
