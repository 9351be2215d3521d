"""The tables of docs/results/classify.md and locate.md: each model trained on DS1 and scored on DS2.

Times are CPU seconds on one thread, on prepared beats. Name some tables to run only those.
"""

import argparse
import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import Any

from orchestrator.common.console import format_table, note
from orchestrator.common.process import use_one_thread
from orchestrator.spec.loader import load_plan
from workers.ecg.sources.open import open_source
from workers.store.local import LocalStore
from workers.tasks import load_task
from workers.tasks.classify.pipeline import BeatPipeline
from workers.tasks.classify.settings import ClassifySettings
from workers.tasks.core.classifier.folds import TEST, split_by_protocol
from workers.tasks.core.classifier.learners import FINAL, PLAIN
from workers.tasks.core.confusions import score_confusions
from workers.tasks.core.trial import Study
from workers.tasks.dataset import Dataset
from workers.tasks.interface import Settings, Trial
from workers.tasks.shards import LocalShards

Row = dict[str, Any]

SAME_FEATURES = (
    "htm",
    "dummy",
    "lda",
    "random_forest",
    "svm",
    "dense",
    "one_against_all",
    "takagi_sugeno",
    "almmo",
)
WINDOW = {
    "features": "raw",
    "segment_samples": 784,
    "denoise": "median",
    "second_lead": "none",
    "normal_beats": 200,
}
VARIANTS: list[Row] = [
    {"positions": "detected"},
    {"positions": "detected", "model": "random_forest"},
    {"second_lead": "none"},
    {"protocol": "random"},
]
SEEDS = range(5)


def make_study(settings: Any, data: Dataset) -> Study[Any]:
    return Study(settings, data, split_by_protocol(settings, data.entries))


class Bench:
    def __init__(self, folder: str, second_folder: str, store: Path) -> None:
        self._second_folder = second_folder
        self.folder, self._source, self._store = folder, open_source(folder), LocalStore(store.resolve())

    def prepare(self, task: str, settings: Settings) -> Dataset:
        return load_task(task).prepare(settings, self._source, self._store)

    def prepare_second(self, settings: Settings) -> Dataset:
        return load_task("classify").prepare_test(settings, open_source(self._second_folder), self._store)

    def classify(self, cell: Row, defaults: Row | None = None) -> Row:
        """One training and one test, without the folds and baselines of a trial."""
        settings = ClassifySettings(**(defaults or {}) | cell)
        data, start = self.prepare("classify", settings), time.process_time()
        pipeline = BeatPipeline(make_study(settings, data))
        classifier = pipeline.train(pipeline.draw_sample(), TEST, LocalShards())
        counts = pipeline.count_confusions(pipeline.predict_fold(classifier, TEST)[FINAL])
        scores = score_confusions(counts, settings.classes)
        return {
            "settings": " ".join(f"{name}={value}" for name, value in cell.items())
            + " (leaky)" * pipeline.split.leaky,
            **{f"f1_{name}": scores["f1"][name] for name in "NSVF"},
            **{name: scores[name] for name in ("macro_f1", "macro_recall", "kappa", "mcc")},
            "cpu_seconds": time.process_time() - start,
        }

    def follow(self, sweep: str) -> Iterator[Row]:
        """The first cell of each model on each kind of features, and the SVM as scikit-learn has it."""
        plan = load_plan(sweep, self.folder)
        firsts: dict[tuple[str, str | None], Row] = {}
        for cell in plan.cells:
            if cell.get("C") != 0.1:
                firsts.setdefault((cell["model"], cell.get("features")), cell)
        return (self.classify(cell, plan.defaults) for cell in firsts.values())


def time_trial(bench: Bench) -> Iterator[Row]:
    """A whole default trial: folds, training, test, baselines and intervals."""
    settings = ClassifySettings()
    data, start = bench.prepare("classify", settings), time.process_time()
    metrics = load_task("classify").evaluate(settings, data, Trial()).metrics
    yield {**metrics["f1"], "seconds": metrics["seconds"], "cpu_seconds": time.process_time() - start}


def repeat_trial(bench: Bench) -> Iterator[Row]:
    """The default trial with five seeds, on DS2 and on the second data set, and then the means."""
    rows: dict[str, list[Row]] = {"DS2": [], "second": []}
    for seed in SEEDS:
        settings = ClassifySettings(seed=seed)
        trial = Trial(test=bench.prepare_second(settings))
        outcome = load_task("classify").evaluate(settings, bench.prepare("classify", settings), trial)
        for name, scored in (("DS2", outcome), ("second", outcome.test)):
            assert scored is not None
            scores = {
                **scored.metrics["f1"],
                "macro_f1": scored.headline.value,
                "plain_merge": scored.headline.plain_merge,
                "on_folds": scored.objective,
                "difference": scored.verdict.difference,
            }
            rows[name].append(scores)
            yield {"data": name, "seed": seed, **scores, "verdict": scored.verdict.conclusion}
    for name, scores_by_seed in rows.items():
        means = {key: fmean(scores[key] or 0 for scores in scores_by_seed) for key in scores_by_seed[0]}
        yield {"data": name, "seed": "mean", **means, "verdict": None}


def weigh_combiner(bench: Bench) -> Iterator[Row]:
    """The objective on DS1's folds with the combiner alone, and with the model of version 1."""
    released = ClassifySettings.fill_version_1({"always_train_share": ClassifySettings().always_train_share})
    for name, values in {"combiner alone": {"combiner_weight": 1}, "version 1": released}.items():
        scores = []
        for seed in SEEDS[:3]:
            settings = ClassifySettings(**values, seed=seed)
            data = bench.prepare("classify", settings)
            pipeline = BeatPipeline(make_study(settings, data))
            *_, counts = pipeline.validate(pipeline.draw_sample(), LocalShards())
            scores.append([score_confusions(counts[key], settings.classes) for key in (FINAL, PLAIN)])
        yield {
            "settings": name,
            "macro_f1": fmean(final["macro_f1"] for final, _ in scores),
            "f1_F": fmean(final["f1"]["F"] for final, _ in scores),
            "plain_merge": fmean(plain["macro_f1"] for _, plain in scores),
        }


def compare_locators(bench: Bench) -> Iterator[Row]:
    from workers.tasks.locate.metrics import measure_sliding
    from workers.tasks.locate.pipeline import SLIDING, WindowPipeline
    from workers.tasks.locate.settings import CLASSES, LocateSettings
    from workers.tasks.locate.sliding import match_detector

    plan = load_plan("locate", bench.folder)
    defaults = LocateSettings(**plan.defaults | {"sliding_seconds": 300})
    data = bench.prepare("locate", defaults)
    for cell in [*plan.cells, None]:
        start, windows = time.process_time(), {}
        pipeline = WindowPipeline(make_study(defaults.model_copy(update=cell), data))
        if cell is None:
            sliding = match_detector(pipeline, "detected")
        else:
            classifier = pipeline.train(pipeline.draw_sample(), TEST, LocalShards())
            outputs = pipeline.predict_held_out(classifier)
            windows = score_confusions(pipeline.count_confusions(outputs[FINAL]), CLASSES)
            sliding = outputs[SLIDING]
        found = measure_sliding(sliding, pipeline.split.held_out)
        yield {
            "model": cell["model"] if cell else "pan_tompkins",
            **{name: windows.get(name) for name in ("accuracy", "macro_f1")},
            **{f"f1_{name}": windows.get("f1", {}).get(name) for name in CLASSES},
            **{f"found_{name}": found[name] for name in ("sensitivity", "positive_predictivity", "f1")},
            **{f"labelled_{name}": value for name, value in found["label_f1"].items()},
            "cpu_seconds": time.process_time() - start,
        }


TABLES = {
    "trial": time_trial,
    "seeds": repeat_trial,
    "combiner": weigh_combiner,
    "models": lambda bench: (bench.classify({"model": model}) for model in SAME_FEATURES),
    "lopes": lambda bench: bench.follow("lopes"),
    "catalani": lambda bench: bench.follow("catalani"),
    "bazan": lambda bench: (bench.classify({"model": model}, WINDOW) for model in ("cnn2d", "autoencoder")),
    "variants": lambda bench: map(bench.classify, VARIANTS),
    "locate": compare_locators,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(TABLES)}, or all; default: trial")
    parser.add_argument("--mitdb", default="../shared/data/mitdb", help="the MIT-BIH Arrhythmia Database")
    parser.add_argument("--svdb", default="../shared/data/svdb", help="the second data set of `seeds`")
    parser.add_argument("--store", type=Path, help="keep the prepared beats here")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    names = list(TABLES) if arguments.tables == ["all"] else arguments.tables or ["trial"]
    if unknown := set(names) - set(TABLES):
        parser.error(f"there is no table {', '.join(sorted(unknown))}")
    tables: dict[str, list[Row]] = {name: [] for name in names}
    with tempfile.TemporaryDirectory() as scratch, use_one_thread():
        bench = Bench(arguments.mitdb, arguments.svdb, arguments.store or Path(scratch))
        for name, rows in tables.items():
            for row in TABLES[name](bench):
                note(f"{name}: {json.dumps(row)}")
                rows.append(row)
    if arguments.json:
        print(json.dumps(tables, indent=2))
        return
    for name, rows in tables.items():
        print(name, format_table([list(row.values()) for row in rows], list(rows[0])), sep="\n")


if __name__ == "__main__":
    main()
