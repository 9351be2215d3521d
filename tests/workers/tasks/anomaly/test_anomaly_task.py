from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score

from orchestrator.spec.loader import load_plan
from workers.ecg.recording import BeatLabels
from workers.ecg.sources.open import open_source
from workers.ecg.sources.synthetic import SyntheticSource
from workers.errors import NotEnoughData, UserError
from workers.store.interface import Entry
from workers.store.local import LocalStore
from workers.tasks.anomaly.metrics import find_threshold, measure_auroc, summarise
from workers.tasks.anomaly.monitor import load_anomaly_model
from workers.tasks.anomaly.protocols import split_subjects
from workers.tasks.anomaly.settings import AnomalySettings
from workers.tasks.anomaly.tally import tally_recording
from workers.tasks.anomaly.task import TASK
from workers.tasks.interface import Trial
from workers.tasks.outcome import TIME_KEYS


def prepare(source, folder):
    return TASK.prepare(AnomalySettings(), source, LocalStore(folder / "store"))


def evaluate(data, save=None, **values):
    settings = AnomalySettings(**values)
    TASK.check(settings, data)
    return TASK.evaluate(settings, data, Trial(save=save))


def link_records(folder, database, *names):
    (folder / "data").mkdir()
    for path in (path for name in names for path in database.glob(f"{name}.*")):
        (folder / "data" / path.name).symlink_to(path)
    return prepare(open_source(str(folder / "data"), None, None), folder)


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    source = SyntheticSource(subjects=4, recordings=1, seconds=150, ectopic=0.1)
    return prepare(source, tmp_path_factory.mktemp("cohort"))


def test_the_shards_change_no_number(cohort):
    one, many = (evaluate(cohort, shards=shards).metrics for shards in (1, 9))
    assert {key for key in one if one[key] != many[key]} <= set(TIME_KEYS)
    assert one["auroc"] > 0.95 and one["data"]["synthetic"]
    assert one["beats"] == sum(entry.meta["labels"] - 100 for entry in cohort.entries)
    assert one["beats"] == one["control"]["beats"] + one["optimisation"]["beats"]


def test_a_calibrated_threshold_is_saved_with_the_model(cohort, tmp_path):
    metrics = evaluate(cohort, tmp_path / "model", false_alarms=0.05, shape_gain=2).metrics
    saved = load_anomaly_model(tmp_path / "model")
    assert metrics["optimisation"]["specificity"] >= 0.95
    assert (saved.threshold, saved.shape_gain, saved.false_alarms) == (metrics["threshold"], 2, None)


def test_htm_core_scores_as_well(cohort):
    pytest.importorskip("htm.bindings.algorithms")
    assert evaluate(cohort, engine="htm.core").metrics["auroc"] > 0.95


def test_the_shipped_sweeps_use_the_defaults_and_the_papers_cells(cohort):
    assert AnomalySettings(**load_plan("anomaly").defaults) == AnomalySettings()
    plan = load_plan("anomaly-paper")
    cells = [AnomalySettings(**plan.defaults | cell) for cell in plan.cells]
    names = ["cells", "potential_radius", "max_boost"]
    names += ["memory_initial", "memory_min_threshold", "memory_connected"]
    assert [[getattr(cell, name) for name in names] for cell in cells[:5]] == [
        [8, 9, 10, 0.4, 4, 0.5],
        [8, 3, 5, 0.4, 4, 0.5],
        [8, 3, 5, 0.8, 1, 0.8],
        [8, 3, 10, 0.8, 4, 0.8],
        [16, 3, 5, 0.8, 4, 0.8],
    ]
    assert [(c.columns, c.cells) for c in cells[5:9]] == [(2048, 32), (1024, 16), (512, 8), (128, 8)]
    assert 0 < evaluate(cohort, **plan.defaults).metrics["auroc"] < 1


def test_without_abnormal_beats_the_score_is_undefined_and_says_so(tmp_path):
    outcome = evaluate(prepare(SyntheticSource(subjects=1, recordings=1, seconds=30), tmp_path), warmup=10)
    assert outcome.metrics["auroc"] is None and outcome.metrics["recall"] is None
    assert "leaky" in outcome.headline.protocol
    assert "only one subject" in outcome.warnings[0] and "no abnormal beats" in outcome.warnings[1]


def test_recordings_that_end_within_the_warm_up_are_refused(cohort):
    with pytest.raises(NotEnoughData, match="--set warmup"):
        evaluate(cohort, warmup=1000)


def test_mitdb_is_split_by_name_and_other_data_by_subject():
    entries = [Entry(name, name, {"labels": 200, "lead": "MLII"}) for name in ("100", "101", "102", "202")]
    split = split_subjects(entries, 100)
    assert (split.optimisation, split.reported, split.streamed) == ([[1]], [[0], [3]], [[1], [0], [3]])
    entries = [Entry(f"s{at // 2}", f"r{at}", {"labels": 200 - 25 * at}) for at in range(5)]
    split = split_subjects(entries, 100)
    assert sorted(split.optimisation + split.control) == split.reported == [[0, 1], [2, 3]]
    assert len(split.control) == 1 and "r4" in split.warnings[0]


@pytest.mark.parametrize(("subjects", "lead"), [("aabb", "MLII"), ("abcd", "II")])
def test_other_data_numbered_from_100_is_not_taken_for_mitdb(subjects, lead):
    names = zip(subjects, ("100", "101", "105", "106"), strict=True)
    entries = [Entry(subject, name, {"labels": 200, "lead": lead}) for subject, name in names]
    assert split_subjects(entries, 100).name == "halves"


def test_a_lost_subject_moves_no_other_to_the_other_side():
    entries = [Entry(f"s{at}", f"r{at}", {"labels": 101 + at}) for at in range(20)]
    before, after = (split_subjects(entries, warmup).control for warmup in (100, 101))
    assert after == [own for own in before if own != [0]]


def test_labels_that_leave_beats_out_are_warned_of(tmp_path):
    class Sparse(SyntheticSource):
        def load(self, index):
            whole = super().load(index)
            return replace(whole, labels=BeatLabels(whole.labels.samples[::2], whole.labels.symbols[::2]))

    outcome = evaluate(prepare(Sparse(subjects=1, recordings=1, seconds=40), tmp_path), warmup=5)
    assert "no threshold gives 5.0%" in outcome.warnings[-1]


def test_missed_beats_and_false_detections_are_errors_at_any_threshold():
    arrays = {
        "label_seconds": np.arange(6.0),
        "label_classes": np.array([2, 0, 2, 0, 2, 0], np.int8),  # the first is warm-up
        "seconds": np.array([0, 0.5, 1, 2, 2.5, 5, 6]),  # 3 and 4 are missed; 2.5 is false
        "pairs": np.array([[0, 0], [2, 1], [3, 2], [5, 5]]),
    }
    scores = dict.fromkeys(("htm", "running_median", "normal_range", "without_htm"), np.eye(7)[3])
    metrics = summarise(tally_recording(0, arrays, scores, 1), [[0]], 0.5, 0.05)
    assert metrics["detection"] == {"missed": 2, "missed_abnormal": 1, "false": 1, "matched_auroc": 1.0}
    assert [metrics[key] for key in ("beats", "recall", "specificity", "accuracy")] == [5, 0.5, 0.5, 0.5]
    assert metrics["precision"] == pytest.approx(1 / 3)
    assert metrics["auroc"] == metrics["baselines"]["running_median"]["auroc"] == 0.25


@given(st.integers(0, 1000), st.floats(0.01, 0.9))
def test_auroc_and_thresholds_agree_with_their_definitions(seed, share):
    random = np.random.default_rng(seed)
    positive = np.arange(60) < 20
    scores = (random.integers(8, size=60) + positive).astype(float)
    assert measure_auroc(scores, positive) == pytest.approx(roc_auc_score(positive, scores))
    allowed = [
        value for value in [*np.unique(scores), np.inf] if (scores[~positive] >= value).mean() <= share
    ]
    assert find_threshold(scores, positive, share) == allowed[0]


def test_real_records_meet_the_floor(shared, tmp_path):
    outcome = evaluate(link_records(tmp_path, shared / "data" / "mitdb", "119", "223", "233"))
    metrics = outcome.metrics
    assert [row["name"] for row in metrics["recordings"]] == ["233"]
    assert outcome.objective == metrics["optimisation"]["auroc"] > 0.97
    assert outcome.headline.value == metrics["auroc"] > 0.98
    assert metrics["recall_at_5pct"]["V"] > 0.95 and metrics["specificity"] > 0.95


def test_recordings_without_labels_are_named(shared, tmp_path):
    with pytest.raises(UserError, match="sel30 has no beat labels"):
        link_records(tmp_path, shared / "data" / "qtdb", "sel30")
