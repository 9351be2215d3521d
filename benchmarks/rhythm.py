"""Atrial fibrillation: a model of ltafdb on other databases, its ablations, both engines, and its scaling.

python benchmarks/rhythm.py {tests,ablations,engines,scale} [--data DIR] [--home DIR]

DIR holds ltafdb, afdb, mitdb and svdb. Every model learns from the subjects that `ecgswarm run rhythm --data
ltafdb` learns from. Each result is a line of JSON.
"""

import argparse
import json
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from workers.ecg.sources.open import open_source
from workers.store.local import LocalStore
from workers.tasks.core.predictions import AUROC, HeldOutAnswers
from workers.tasks.core.trial import Study
from workers.tasks.interface import Fold, Trial
from workers.tasks.per_subject import PerSubject
from workers.tasks.rhythm.lessons import Lessons
from workers.tasks.rhythm.metrics import ScoredBeats, measure_beats
from workers.tasks.rhythm.scorer import Scorer
from workers.tasks.rhythm.settings import RhythmSettings
from workers.tasks.rhythm.stretches import place_scored
from workers.tasks.rhythm.swarm import Swarm
from workers.tasks.rhythm.task import TASK
from workers.tasks.rhythm.truth import Truth
from workers.tasks.shards import LocalShards
from workers.tasks.verdict import judge_baselines, judge_models

SYNTHETIC = "synthetic:subjects=3,recordings=1,seconds=120,af=0.4"
SHOWN = ("auroc", "sensitivity", "specificity", "ppv", "episodes", "burden_error", "by_rhythm", "ds1", "ds2")


def show(**values: Any) -> None:
    print(json.dumps(values), flush=True)


class Bench:
    def __init__(self, folder: Path | None, home: Path, everyone: bool = False) -> None:
        self._folder, self._store = folder, LocalStore(home)
        self._fold = Fold(number=None, count=3) if everyone else None

    def open_studies(self, test: str, **changes: Any) -> tuple[Study, Study]:
        """Return the study that is learned from, and that of a test set. Without data, both are synthetic."""
        settings = RhythmSettings(**changes)
        first, second = (
            TASK.prepare(
                settings, open_source(str(self._folder / name) if self._folder else SYNTHETIC), self._store
            )
            for name in ("ltafdb", test)
        )
        study = TASK.open_study(settings, first, self._fold)
        return study, TASK.split_test(study, second)

    def score_htm(self, quick: bool = False, **changes: Any) -> tuple[dict[str, Any], PerSubject]:
        """Train the HTM without its rivals, and score it on afdb."""
        study, test = self.open_studies("afdb", **changes)
        swarm = Swarm(study, Lessons(study), LocalShards())
        places = place_scored(test.settings, test.data, test.split.held_out, quick)
        beats = ScoredBeats.read(test.data, Truth(test.settings, test.data.entries), places)
        ours = beats.attach(swarm.score(test, places), swarm.calibration.threshold)
        counts = HeldOutAnswers(test.split.held_out, ["other", "AFIB"], AUROC, ours, {}).count_by_subject()
        return measure_beats(ours), counts


def score_tests(bench: Bench) -> None:
    models = TASK.train(bench.open_studies("afdb")[0], [], Trial())
    for name in ("afdb", "mitdb", "svdb"):
        findings = TASK.score(models, bench.open_studies(name)[1])
        metrics, headline = findings.metrics, findings.headline
        for model, own in ({"htm": metrics} | metrics["baselines"]).items():
            show(test=name, model=model, **{key: own[key] for key in SHOWN if key in own})
        verdict = judge_baselines(headline.value, headline.baselines, findings.answers.count_by_subject())
        show(test=name, beats=metrics["beats"], verdict=verdict.model_dump())


def score_ablations(bench: Bench) -> None:
    scores, whole = bench.score_htm()
    show(ablation=None, **scores)
    for name, changes in TASK.ablations(RhythmSettings()).items():
        scores, counts = bench.score_htm(**changes)
        verdict = judge_models(counts, whole, "the whole model")
        show(ablation=name, **scores, **verdict.model_dump(include={"difference", "interval", "conclusion"}))


def compare_engines(bench: Bench, engines: list[str], seeds: int, stretches: int) -> None:
    """htm.core is far slower, so both engines learn and are scored on a few stretches of each subject."""
    for seed in range(seeds):
        for engine in engines:
            scores, _ = bench.score_htm(quick=True, engine=engine, seed=seed, stretches=stretches)
            show(engine=engine, seed=seed, **scores)


def measure_scale(bench: Bench, day_beats: int) -> None:
    """Stream ten days of made-up beats, in which sinus rhythm and fibrillation take turns."""
    study = replace(bench.open_studies("afdb", stretches=1)[0], quick=True)
    learned = Swarm(study, Lessons(study), LocalShards()).learned
    random, hour_beats = np.random.default_rng(0), day_beats // 24
    tracemalloc.start()
    scorer, seconds = Scorer(learned), 0.0
    for day in range(1, 11):
        for hour in range(24):
            intervals = random.lognormal(random.uniform(-0.7, 0.1), 0.2 if hour % 2 else 0.02, hour_beats)
            began = time.process_time()
            scorer.push(intervals)
            seconds += time.process_time() - began
        held, peak = (size / 2**20 for size in tracemalloc.get_traced_memory())
        show(days=day, cpu_seconds=round(seconds, 2), held_mib=round(held, 2), peak_mib=round(peak, 2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["tests", "ablations", "engines", "scale"])
    parser.add_argument("--data", type=Path, help="without it, a tiny synthetic cohort stands for each set")
    parser.add_argument("--home", type=Path, help="keeps prepared beats and tuned rivals between runs")
    parser.add_argument("--everyone", action="store_true", help="learn from all subjects of ltafdb")
    parser.add_argument("--engines", nargs="+", default=["builtin", "htm.core"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--stretches", type=int, default=2)
    parser.add_argument("--day-beats", type=int, default=108_000)
    options = parser.parse_args()
    with TemporaryDirectory() as scratch:
        bench = Bench(options.data, options.home or Path(scratch), options.everyone)
        if options.part == "tests":
            score_tests(bench)
        elif options.part == "ablations":
            score_ablations(bench)
        elif options.part == "engines":
            compare_engines(bench, options.engines, options.seeds, options.stretches)
        else:
            measure_scale(bench, options.day_beats)


if __name__ == "__main__":
    main()
