"""The identification task, as the orchestrator sees it."""

import time
from functools import partial
from typing import Any

import numpy as np

from workers.ecg.recording import Source
from workers.errors import NotEnoughData, UserError
from workers.htm.sdr import Usage
from workers.store.interface import Store
from workers.tasks.dataset import Dataset, Progress, prepare_dataset
from workers.tasks.identify import beats, figures
from workers.tasks.identify.baselines import tally_baselines
from workers.tasks.identify.metrics import (
    measure_open_set,
    measure_top,
    measure_verification,
    summarise_tallies,
)
from workers.tasks.identify.model import IdentifierHeader, save_identifier
from workers.tasks.identify.protocols import PROTOCOLS, BeatRange, IdentifySplit, split_beats
from workers.tasks.identify.settings import IdentifySettings, describe_combiner_region, describe_shard_region
from workers.tasks.identify.swarm import FINAL, PLAIN, IdentifySwarm
from workers.tasks.identify.tally import ProbeTally, tally_probes
from workers.tasks.identify.thresholds import calibrate
from workers.tasks.interface import Task, Trial
from workers.tasks.outcome import Headline, Outcome

MAX_TEMPLATE_BYTES = 8 * 2**30

_DEAD_SHARE = 0.1


class Identify(Task[IdentifySettings]):
    name = "identify"
    objective = "top-1 per beat on the optimisation subjects"
    preparation = ("lead", "fs", "manifest_columns", "strict", "extra_leads", "filter", "low_hz", "high_hz")
    settings = IdentifySettings

    def prepare(
        self, settings: IdentifySettings, source: Source, store: Store, progress: Progress | None = None
    ) -> Dataset:
        recipe = {
            "task": self.name,
            "version": beats.VERSION,
            "leads": [settings.lead, *settings.further_leads],
            "band": [settings.low_hz, settings.high_hz] if settings.filter else None,
        }
        convert = partial(beats.prepare_cut_beats, settings)
        return prepare_dataset(source, store, recipe, convert, settings.strict, progress)

    def check(self, settings: IdentifySettings, data: Dataset) -> None:
        self._split(settings, data)

    def passes(self, settings: IdentifySettings) -> int:
        return max(settings.passes, 1)

    def evaluate(self, settings: IdentifySettings, data: Dataset, trial: Trial) -> Outcome:
        clock = [time.perf_counter()]
        split = self._split(settings, data)
        describe_shard_region(settings, 0).check(saving=trial.save is not None)
        baselines = tally_baselines(settings, data, split, trial.shards)
        clock.append(time.perf_counter())

        swarm = IdentifySwarm(settings, trial.shards)
        usage = _train(swarm, data, split, trial)
        unknown, thresholds = calibrate(swarm, data, split.enrolment)
        if trial.save:  # before the probes, so that no trace of them is in the file
            about = {key: data.info[key] for key in ("leads", "synthetic")}
            save_identifier(
                trial.save,
                IdentifierHeader(settings=settings, subjects=split.names, threshold=unknown, **about),
                swarm,
            )
        clock.append(time.perf_counter())

        tallies = _probe(swarm, data, split, split.probes)
        strangers = _probe(swarm, data, split, split.strangers).get(FINAL)
        clock.append(time.perf_counter())

        final, gallery = tallies[FINAL], len(split.names)
        score = partial(summarise_tallies, baselines, tallies[PLAIN], final)
        metrics = {
            **score(np.ones(gallery, bool)),
            "subjects": gallery,
            "protocol": settings.protocol,
            "chance": {"top1": 1 / gallery, "top3": min(3 / gallery, 1.0)},
            "control": score(split.control),
            "optimisation": score(~split.control),
            "rank_curve": [
                measure_top(final, np.ones(gallery, bool), rank + 1)
                for rank in range(min(settings.shortlist, gallery))
            ],
            "verification": measure_verification(final, thresholds),
            "open_set": measure_open_set(final, strangers, unknown),
            "columns": {
                "dead": float(np.mean([one.dead_share for one in usage])),
                "entropy": float(np.mean([one.entropy for one in usage])),
            },
            "data": data.describe(),
            "times": dict(zip(("baselines", "train", "probe"), np.diff(clock).tolist(), strict=True)),
            "seconds": time.perf_counter() - clock[0],
        }
        drawn = {"HTM": final, **({"plain merge": tallies[PLAIN]} if settings.combiner else {}), **baselines}
        return Outcome(
            objective=metrics["optimisation"]["top1"],
            metrics=metrics,
            headline=_write_headline(settings, metrics),
            figures=[
                figures.draw_rank_curve(drawn, split, settings.shortlist),
                figures.draw_claim_errors(drawn, split),
                figures.draw_confused_subjects(final, split),
                *figures.draw_matches(settings, data, split, final),
            ],
            warnings=_warn(metrics),
        )

    def _split(self, settings: IdentifySettings, data: Dataset) -> IdentifySplit:
        """Split the beats, given that the model can be built for them."""
        describe_shard_region(settings, 0).check()
        if settings.combiner:
            describe_combiner_region(settings).check()
        split = split_beats(settings, data.entries, data.info["left_out"])
        gallery = len(split.names)
        if settings.shards > gallery:
            raise NotEnoughData(
                f"shards={settings.shards} is more than the {gallery} enrolled subjects. "
                f"Use --set shards={gallery} or fewer."
            )
        width = settings.output_columns * (settings.cells + 2 if settings.cells else 1)
        size = 4 * gallery * (width + settings.combiner * settings.combiner_columns)
        if size > MAX_TEMPLATE_BYTES:
            raise UserError(
                f"The templates of {gallery} subjects would take {size / 2**30:.1f} GiB; the limit is "
                f"{MAX_TEMPLATE_BYTES >> 30} GiB. Use fewer columns or cells."
            )
        return split


def _train(swarm: IdentifySwarm, data: Dataset, split: IdentifySplit, trial: Trial) -> list[Usage]:
    swarm.draw_sample(data, split.enrolment)
    visible = [span for span in split.probes if not split.control[span.label]]
    for done in range(swarm.settings.passes):
        # Scoring costs more than a pass, so it is done only after 1, 2, 4, 8, ... passes.
        if trial.after_pass and done.bit_count() == 1:
            swarm.fit(data, split.enrolment)
            trial.after_pass(done, measure_top(_probe(swarm, data, split, visible)[FINAL], ~split.control))
        swarm.learn()
    return swarm.fit(data, split.enrolment)


def _probe(
    swarm: IdentifySwarm, data: Dataset, split: IdentifySplit, ranges: list[BeatRange]
) -> dict[str, ProbeTally]:
    return tally_probes(swarm.settings, data, ranges, len(split.names), swarm.rank)


def _write_headline(settings: IdentifySettings, metrics: dict[str, Any]) -> Headline:
    control = metrics["control"]
    unit = f"{settings.window_seconds:g} s window" if settings.window_seconds else "beat"
    return Headline(
        metric=f"top-1 per {unit}",
        held_out=f"{control['probed_subjects']} control subjects, among {metrics['subjects']} enrolled",
        protocol=f"{settings.protocol}: {PROTOCOLS[settings.protocol].summary}",
        value=control["top1"],
        interval=control["intervals"]["top1"],
        chance=metrics["chance"]["top1"],
        baselines={name: scores["top1"] for name, scores in control["baselines"].items()},
        plain_merge=control["plain_merge"]["top1"] if settings.combiner else None,
        also={
            f"top-3 per {unit}": control["top3"],
            "top-1 per recording": control["record_top1"],
            "equal error rate": control["eer"],
        },
    )


def _warn(metrics: dict[str, Any]) -> list[str]:
    warnings = []
    if (dead := metrics["columns"]["dead"]) > _DEAD_SHARE:
        warnings.append(
            f"{dead:.0%} of the columns are dead: no sampled beat activates them. "
            "Try more boost, or fewer columns."
        )
    if (paired := metrics["difference"]["probes"]) < metrics["probes"]:
        warnings.append(
            f"The baselines were scored on {paired:,} of the {metrics['probes']:,} probes, against the whole "
            "gallery. Raise baseline_subjects to score them on all."
        )
    return warnings


TASK = Identify()
