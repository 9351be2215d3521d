"""The anomaly task, as the orchestrator sees it."""

import time
from functools import partial
from typing import Any

from workers.ecg.recording import Source
from workers.ecg.streaming import stream
from workers.htm.engines import check_engine
from workers.store.interface import Store
from workers.tasks.anomaly import beats, figures
from workers.tasks.anomaly.baselines import WITHOUT_HTM
from workers.tasks.anomaly.metrics import FALSE_ALARMS, find_threshold, list_recordings, summarise
from workers.tasks.anomaly.monitor import save_anomaly_model
from workers.tasks.anomaly.protocols import AnomalySplit, list_positions, split_subjects
from workers.tasks.anomaly.settings import AnomalySettings, describe_memory, describe_pooler
from workers.tasks.anomaly.shard import AnomalyShard, deal_subjects
from workers.tasks.anomaly.tally import HTM, AnomalyTally, join_tallies
from workers.tasks.dataset import Dataset, Progress, prepare_dataset
from workers.tasks.interface import Task, Trial
from workers.tasks.outcome import Headline, Outcome

_CHANCE = 0.5
_LOWEST_THRESHOLD = 1e-6  # a score of 0 never raises an alert


class Anomaly(Task[AnomalySettings]):
    name = "anomaly"
    objective = "AUROC per beat on DS1, or on the optimisation subjects of other data"
    preparation = ("lead", "fs", "manifest_columns", "strict")
    settings = AnomalySettings

    def prepare(
        self, settings: AnomalySettings, source: Source, store: Store, progress: Progress | None = None
    ) -> Dataset:
        recipe = {"task": self.name, "version": [beats.VERSION, stream.VERSION], "lead": settings.lead}
        convert = partial(beats.prepare_streamed_beats, settings.lead)
        return prepare_dataset(source, store, recipe, convert, settings.strict, progress)

    def check(self, settings: AnomalySettings, data: Dataset) -> None:
        check_engine(settings.engine, describe_pooler(settings), describe_memory(settings))
        split_subjects(data.entries, settings.warmup)

    def evaluate(self, settings: AnomalySettings, data: Dataset, trial: Trial) -> Outcome:
        start = time.perf_counter()
        split = split_subjects(data.entries, settings.warmup)
        dealt = deal_subjects(split.streamed, settings.shards)
        trial.shards.start(AnomalyShard, [(settings,)] * len(dealt))
        results = trial.shards.scatter("stream", [(data, positions) for positions in dealt])
        tally = join_tallies([recording for shard in results for recording in shard])
        streamed = time.perf_counter()

        optimisation, control, reported = (
            tally.select(list_positions(side)) for side in (split.optimisation, split.control, split.reported)
        )
        threshold = (
            _calibrate(optimisation, settings.false_alarms) if settings.false_alarms else settings.threshold
        )
        if trial.save:
            save_anomaly_model(
                trial.save, settings.model_copy(update={"threshold": threshold, "false_alarms": None})
            )

        score = partial(summarise, tally, threshold=threshold, record_share=settings.record_share)
        metrics = {
            **score(split.reported),
            "threshold": threshold,
            "protocol": split.name,
            "chance": {"auroc": _CHANCE},
            "control": score(split.control),
            "optimisation": score(split.optimisation)
            | {"threshold_at_5pct": _calibrate(optimisation, FALSE_ALARMS)},
            "recordings": list_recordings(reported, data.entries, threshold),
            "data": data.describe(),
            "times": {"stream": streamed - start, "metrics": time.perf_counter() - streamed},
            "seconds": time.perf_counter() - start,
        }
        return Outcome(
            objective=_or_chance(metrics["optimisation"]["auroc"]),
            metrics=metrics,
            headline=_write_headline(split, metrics["control"]),
            figures=[figures.draw_trade_off(control), figures.draw_confusion(control, threshold)],
            warnings=split.warnings + _warn(metrics) + _warn_of_detection(settings, optimisation, control),
        )


def _calibrate(tally: AnomalyTally, false_alarms: float) -> float:
    return min(max(find_threshold(tally.judge(HTM), tally.abnormal, false_alarms), _LOWEST_THRESHOLD), 1.0)


def _or_chance(auroc: float | None) -> float:
    return _CHANCE if auroc is None else auroc


def _write_headline(split: AnomalySplit, control: dict[str, Any]) -> Headline:
    also = {
        **{name: control[name] for name in ("precision", "recall", "specificity")},
        f"V beats found at {FALSE_ALARMS:.0%} false alarms": control["recall_at_5pct"]["V"],
        "AUROC of the deviations without the HTM": control[WITHOUT_HTM]["auroc"],
    }
    return Headline(
        metric="AUROC per beat",
        held_out=split.held_out,
        protocol=f"{split.name}: {split.summary}",
        value=_or_chance(control["auroc"]),
        interval=control["intervals"]["auroc"],
        chance=_CHANCE,
        baselines={name: _or_chance(scores["auroc"]) for name, scores in control["baselines"].items()},
        also={name: value for name, value in also.items() if value is not None},
    )


def _warn(metrics: dict[str, Any]) -> list[str]:
    return [
        f"The {half} subjects have {'only' if metrics[half]['abnormal'] else 'no'} abnormal beats after the "
        f"warm-up, so their AUROC is undefined; chance stands in for it as the {role}."
        for half, role in (("optimisation", "objective"), ("control", "headline"))
        if metrics[half]["auroc"] is None
    ]


def _warn_of_detection(
    settings: AnomalySettings, optimisation: AnomalyTally, control: AnomalyTally
) -> list[str]:
    """Errors of detection count as false alarms, so enough of them leave no threshold that meets a share."""
    for tally, share in ((optimisation, settings.false_alarms or FALSE_ALARMS), (control, FALSE_ALARMS)):
        errors = ~tally.matched[~tally.abnormal]
        if errors.sum() > share * len(errors):
            return [
                f"Missed normal beats and false detections alone make {errors.mean():.1%} false alarms, so "
                f"no threshold gives {share:.1%}: one set for it is 1, and recall there is 0. Try another "
                "--lead, and check that the labels cover every beat."
            ]
    return []


TASK = Anomaly()
