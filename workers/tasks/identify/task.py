"""The identification task, as the orchestrator sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, cast

import numpy as np

from workers.ecg.recording import Source
from workers.errors import NotEnoughData, UserError
from workers.htm.region import RegionConfig
from workers.htm.sdr import Usage
from workers.store.interface import Store
from workers.tasks.core.pooler_settings import average_usage
from workers.tasks.core.rivals import Rival, find_stand_in
from workers.tasks.core.split import Subjects
from workers.tasks.core.trial import CoreTask, Findings, Study, warn_of_dead_columns
from workers.tasks.dataset import Dataset, Progress, prepare_dataset
from workers.tasks.identify import beats
from workers.tasks.identify.baselines import (
    BUILT_IN,
    FIXED,
    TUNED,
    describe_baselines,
    tally_baselines,
    tally_classifier,
)
from workers.tasks.identify.metrics import measure_top
from workers.tasks.identify.model import FORMAT, IdentifierHeader
from workers.tasks.identify.protocols import IdentifySplit, split_beats
from workers.tasks.identify.reader import is_worth_remembering
from workers.tasks.identify.regions import describe_combiner_region, describe_shard_regions
from workers.tasks.identify.scoring import RankedCohort, write_findings
from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.identify.swarm import FINAL, PLAIN, IdentifySwarm
from workers.tasks.identify.tally import ProbeTally
from workers.tasks.identify.thresholds import Thresholds, calibrate, carry_over
from workers.tasks.interface import Objective, Trial
from workers.tasks.part_settings import HTM
from workers.tasks.shards import Shards

MAX_TEMPLATE_BYTES = 8 * 2**30

IdentifyStudy = Study[IdentifySettings]


@dataclass(frozen=True)
class TrainedHTM:
    swarm: IdentifySwarm
    thresholds: Thresholds
    usage: dict[str, float]
    # Every fold probes the same gallery, so the first to do so leaves its tallies here for the others.
    probed: list[tuple[dict[str, ProbeTally], ProbeTally | None]] = field(default_factory=list)


@dataclass(frozen=True)
class TrainedIdentifiers:
    # By whether the study is of test data. A model that takes the HTM's place is among them, under FINAL.
    rivals: dict[bool, dict[str, ProbeTally]]
    choices: dict[str, Any]
    htm: TrainedHTM | None


class Identify(CoreTask[IdentifySettings, TrainedIdentifiers]):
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
        return prepare_dataset(source, store, recipe, convert, settings.strict, progress, targets="ignored")

    def list_baselines(self) -> Sequence[str]:
        return BUILT_IN

    def split(self, settings: IdentifySettings, data: Dataset) -> IdentifySplit:
        """Split the beats, given that the model can be built for them."""
        _find_classifier(settings)
        regions = _list_regions(settings)
        for region in regions:
            region.check(False)
        split = split_beats(settings, data.entries, data.info["left_out"])
        _check_gallery(settings, regions, len(split.names))
        return split

    def split_test(self, first: IdentifyStudy, test: Dataset) -> IdentifyStudy:
        """Everyone in the second data set takes part: the settings that pick subjects are about the first."""
        everyone = {"subjects": None, "subset": "all", "balance": False, "leave_out": None}
        protocol = first.settings.test_protocol or first.settings.protocol
        settings = first.settings.model_copy(update=everyone | {"protocol": protocol})
        try:
            split = self.split(settings, test)
        except NotEnoughData as error:
            raise UserError(str(error).replace("--set protocol", "--set test_protocol")) from error
        held_out = sorted(split.choosing + split.held_out, key=lambda subject: subject.positions)
        return Study(
            settings, test, replace(split, choosing=[], held_out=held_out, held_out_text="test subjects")
        )

    def count_strata(self, study: IdentifyStudy, subjects: Subjects) -> np.ndarray:
        """Subjects without probes are only enrolled, so the folds share the others evenly."""
        split = cast(IdentifySplit, study.split)
        probed = {split.names[span.label] for span in split.probes}
        return np.array([[subject.name in probed] for subject in subjects], float)

    def passes(self, settings: IdentifySettings) -> int:
        return max(settings.passes, 1) if settings.model == HTM else 1

    def learns_other_subjects(self, settings: IdentifySettings) -> bool:
        return False

    def ablate(self, settings: IdentifySettings) -> dict[str, dict[str, Any]]:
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
        if settings.cells and settings.memory_steps == 1 and not settings.shuffle:
            parts["shuffled"] = {"shuffle": True}
        return parts

    def check_saving(self, settings: IdentifySettings) -> None:
        super().check_saving(settings)
        for region in _list_regions(settings):
            region.check(True)

    def train(self, study: IdentifyStudy, tests: Sequence[IdentifyStudy], trial: Trial) -> TrainedIdentifiers:
        settings, data, split = study.settings, study.data, cast(IdentifySplit, study.split)
        # The baselines go first, since they use the shards too.
        rivals = {one.is_test: _tally_rivals(study, one, trial.shards) for one in (study, *tests)}
        choices = describe_baselines(settings, data, split)
        if settings.model != HTM:
            return TrainedIdentifiers(rivals, choices, None)
        # No fold has a say in training. Only a search that listens between passes needs its own.
        is_listened_to = trial.after_pass is not None and settings.passes > 1
        can_share = trial.fold is not None and not (tests or trial.save or is_listened_to)
        shared_as = f"identify {data.key} {settings.model_dump_json()}"
        htm = trial.memo.get(shared_as) if can_share else None
        if htm is None or not htm.probed:
            with study.timing("train"):
                swarm = IdentifySwarm(settings, trial.shards, is_worth_remembering(settings, data))
                usage = average_usage(_train(swarm, data, split, trial))
                htm = TrainedHTM(swarm, calibrate(swarm, data, split.enrolment), usage)
        if can_share:
            trial.memo[shared_as] = htm
        return TrainedIdentifiers(rivals, choices, htm)

    def save(self, trained: TrainedIdentifiers, study: IdentifyStudy, path: Path) -> None:
        htm, names = cast(TrainedHTM, trained.htm), cast(IdentifySplit, study.split).names
        about = {key: study.data.info[key] for key in ("leads", "synthetic")}
        header = IdentifierHeader(
            settings=study.settings, subjects=names, threshold=htm.thresholds.unknown, **about
        )
        FORMAT.save(path, header, htm.swarm.state())

    def score(self, trained: TrainedIdentifiers, study: IdentifyStudy) -> Findings:
        baselines, htm = dict(trained.rivals[study.is_test]), trained.htm
        cohort = (
            _probe(htm, study, baselines) if htm else RankedCohort(study, baselines, baselines.pop(FINAL))
        )
        with study.timing("metrics"):
            findings = write_findings(cohort)
        for name, choice in trained.choices.items():
            if "chosen" in choice:
                findings.metrics["baselines"][name]["chosen"] = choice["chosen"]
        usage = htm.usage if htm else None
        dead = (
            warn_of_dead_columns(usage, study.settings) if study.settings.pooler and not study.is_test else []
        )
        metrics = findings.metrics | {"columns": usage, "baseline_choices": trained.choices}
        return replace(findings, metrics=metrics, warnings=[*dead, *findings.warnings])


def _list_regions(settings: IdentifySettings) -> list[RegionConfig]:
    combiner = [describe_combiner_region(settings)] if settings.combiner else []
    return [*describe_shard_regions(settings, 0), *combiner]


def _check_gallery(settings: IdentifySettings, regions: list[RegionConfig], gallery: int) -> None:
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


def _find_classifier(settings: IdentifySettings) -> Rival | None:
    return find_stand_in(settings, {"random_state": settings.seed}, (*FIXED, *TUNED))


def _tally_rivals(first: IdentifyStudy, scored: IdentifyStudy, shards: Shards) -> dict[str, ProbeTally]:
    settings, split = first.settings, cast(IdentifySplit, first.split)
    test = (scored.data, cast(IdentifySplit, scored.split)) if scored.is_test else None
    if settings.model != HTM:  # A model is scored on every probe, however large the cohort.
        settings = settings.model_copy(update={"baseline_subjects": len(scored.data.entries)})
    with scored.timing("baselines"):
        tallies = tally_baselines(
            settings, first.data, split, shards, test, cast(list[IdentifySplit], scored.folds)
        )
        if classifier := _find_classifier(settings):
            tallies[FINAL] = tally_classifier(settings, first.data, split, classifier, test)
        elif settings.model != HTM:
            tallies[FINAL] = tallies[settings.model]
    return tallies


def _probe(htm: TrainedHTM, study: IdentifyStudy, baselines: dict[str, ProbeTally]) -> RankedCohort:
    swarm, thresholds, data, split = htm.swarm, htm.thresholds, study.data, cast(IdentifySplit, study.split)
    if study.is_test:
        with study.timing("train"):
            swarm.enrol_cohort(data, split.enrolment)
            thresholds = carry_over(thresholds, swarm, data, split.enrolment)
    if study.is_test or not htm.probed:
        with study.timing("probe"):
            tallies = swarm.tally(data, split.probes, len(split.names))
            htm.probed[:] = [(tallies, swarm.tally(data, split.strangers, len(split.names)).get(FINAL))]
    ((tallies, strangers),) = htm.probed
    plain = tallies[PLAIN] if study.settings.combiner else None
    return RankedCohort(study, baselines, tallies[FINAL], plain, strangers, thresholds)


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


TASK = Identify()
