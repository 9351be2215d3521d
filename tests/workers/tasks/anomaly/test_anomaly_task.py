from dataclasses import replace
from functools import reduce
from operator import getitem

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
from workers.tasks.anomaly import baselines, tally
from workers.tasks.anomaly.metrics import summarise
from workers.tasks.anomaly.monitor import load_anomaly_model
from workers.tasks.anomaly.protocols import hold_out_streams, list_reported, split_subjects
from workers.tasks.anomaly.settings import AnomalySettings
from workers.tasks.anomaly.tally import tally_recording
from workers.tasks.anomaly.task import TASK
from workers.tasks.core.mitdb import DS1, DS2, PACED
from workers.tasks.core.roc import find_threshold, measure_auroc, measure_eer
from workers.tasks.core.split import Subject, list_positions
from workers.tasks.evaluation import evaluate_trial
from workers.tasks.interface import Trial
from workers.tasks.outcome import TIME_KEYS
from workers.tasks.per_subject import score_subjects


def prepare(source, folder):
    return TASK.prepare(AnomalySettings(), source, LocalStore(folder / "store"))


def evaluate(data, save=None, test=None, **values):
    settings = AnomalySettings(**values)
    TASK.check(settings, data)
    return TASK.evaluate(settings, data, Trial(save=save, test=test))


def divide(entries, **values):
    return split_subjects(AnomalySettings(**values), entries)


def list_places(subjects):
    return [list(subject.positions) for subject in subjects]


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
    split = divide(entries)
    assert (list_places(split.choosing), list_places(list_reported(split))) == ([[1]], [[0], [3]])
    assert split.held_out == list_reported(split)
    entries = [Entry(f"s{at // 2}", f"r{at}", {"labels": 200 - 25 * at}) for at in range(5)]
    split = divide(entries)
    assert (
        sorted(list_places(split.choosing + split.held_out))
        == list_places(list_reported(split))
        == [[0, 1], [2, 3]]
    )
    assert len(split.held_out) == 1 and "r4" in split.warnings[0]


@pytest.mark.parametrize(("subjects", "lead"), [("aabb", "MLII"), ("abcd", "II")])
def test_other_data_numbered_from_100_is_not_taken_for_mitdb(subjects, lead):
    names = zip(subjects, ("100", "101", "105", "106"), strict=True)
    entries = [Entry(subject, name, {"labels": 200, "lead": lead}) for subject, name in names]
    assert divide(entries).name == "halves"


def test_a_lost_subject_moves_no_other_to_the_other_side():
    entries = [Entry(f"s{at}", f"r{at}", {"labels": 101 + at}) for at in range(20)]
    before, after = (list_places(divide(entries, warmup=warmup).held_out) for warmup in (100, 101))
    assert after == [subject for subject in before if subject != [0]]


def list_mitdb(names=(*DS1, *DS2, *PACED)):
    return [Entry(name.replace("202", "201"), name, {"labels": 200, "lead": "MLII"}) for name in names]


def name_records(entries, subjects):
    return {entries[position].name for position in list_positions(subjects)}


def test_a_split_seed_halves_mitdb_afresh_and_keeps_one_person_together():
    entries = list_mitdb()
    splits = [divide(entries, split_seed=seed) for seed in range(1, 6)]
    controls = [name_records(entries, split.held_out) for split in splits]
    assert len(set(map(frozenset, controls))) == 5
    for split, control in zip(splits, controls, strict=True):
        assert control ^ name_records(entries, split.choosing) == {*DS1, *DS2}
        assert ("201" in control) == ("202" in control)
        assert "afresh" in split.summary and not split.warnings


def test_named_subjects_are_left_out_and_move_nobody():
    entries = list_mitdb()
    split = divide(entries, leave_out="232, 101")
    assert name_records(entries, split.held_out) == set(DS2) - {"232"}
    assert name_records(entries, split.choosing) == set(DS1) - {"101"}
    assert "without 101, 232" in split.summary
    with pytest.raises(UserError, match="'323', who is no subject"):
        divide(entries, leave_out="323")
    with pytest.raises(NotEnoughData, match="every subject"):
        divide(entries[:2], leave_out="101,106")


def test_it_says_when_ds1_and_ds2_are_not_recognised():
    renamed = [replace(entry, name=f"record{entry.name}") for entry in list_mitdb()]
    for entries in (renamed, list_mitdb(DS1)):
        assert "DS1 and DS2 of MIT-BIH were not recognised" in divide(entries).side_warnings[0]
    assert not divide(list_mitdb()).side_warnings


def test_mitdb_as_test_data_is_held_out_without_its_paced_records():
    entries = list_mitdb()
    split = hold_out_streams(AnomalySettings(leave_out="232"), entries)
    assert name_records(entries, split.held_out) == {*DS1, *DS2} and not split.choosing


def test_the_results_by_subject_add_up_to_the_headline(cohort):
    outcome = evaluate(cohort)
    counts, headline = outcome.per_subject, outcome.headline
    assert set(counts.baselines) == {"running_median", "normal_range", "inputs_alone", "gated_mean"}
    everyone = np.ones((1, len(counts.subjects)))
    pooled = {
        name: score_subjects("auroc", np.array(rows), everyone)[0]
        for name, rows in {"htm": counts.model, **counts.baselines}.items()
    }
    assert pooled == pytest.approx({"htm": headline.value, **headline.baselines})
    verdict = outcome.metrics["verdict"]
    assert verdict["difference"] == pytest.approx(headline.value - max(headline.baselines.values()))
    assert outcome.metrics["without_htm"] == outcome.metrics["baselines"]["inputs_alone"]


def test_the_gated_mean_is_tuned_once_and_on_the_optimisation_subjects_only(tmp_path, monkeypatch):
    data = prepare(SyntheticSource(subjects=3, recordings=1, seconds=40, ectopic=0.1), tmp_path)
    read = set()
    monkeypatch.setattr(
        tally, "tally_recording", lambda *given: read.add(given[0]) or tally_recording(*given)
    )
    first = evaluate(data, warmup=10).metrics
    assert [[position] for position in sorted(read)] == list_places(divide(data.entries, warmup=10).choosing)
    read.clear()
    assert evaluate(data, warmup=10, columns=96, learn_limit=0.5).metrics["baselines"] == first["baselines"]
    assert not read
    both = evaluate(data, warmup=10, encoder="both", shape_gain=3).metrics
    before, after = (metrics["optimisation"]["baselines"]["gated_mean"]["auroc"] for metrics in (first, both))
    assert read and after >= before


def test_a_second_data_set_is_scored_with_the_firsts_choices_and_changes_nothing(cohort, tmp_path):
    second = prepare(SyntheticSource(subjects=3, recordings=1, seconds=150, ectopic=0.1, seed=7), tmp_path)
    alone, tested = (evaluate(cohort, test=test, false_alarms=0.02).metrics for test in (None, second))
    assert {key for key in tested if tested[key] != alone.get(key)} <= {"test", *TIME_KEYS}
    test = tested["test"]
    assert set(alone) - set(test) == {"optimisation"}
    assert (test["threshold"], test["baseline_choices"]) == (alone["threshold"], alone["baseline_choices"])
    assert test["subjects"] == test["verdict"]["subjects"] == 3
    assert test["recordings"] == evaluate(second, threshold=alone["threshold"]).metrics["recordings"]


def test_each_ablation_takes_a_part_away(cohort):
    hard = {"warmup": 10, "rhythm_gain": 1.5}  # With the defaults, every variant is perfect on this cohort.
    outcome = evaluate_trial(TASK, AnomalySettings(**hard), cohort, Trial(), ablations=True)
    assert list(outcome.ablations) == ["no_learning", "no_memory", "shuffled", "no_gate"]
    usual = outcome.metrics["recordings"]
    for ablation in outcome.ablations.values():
        assert ablation.difference == pytest.approx(ablation.value - outcome.headline.value)
        assert evaluate(cohort, **hard, **ablation.changes).metrics["recordings"] != usual
    # Scores that were not put back in the recording's order would be at chance.
    assert outcome.ablations["shuffled"].value > 0.85 and outcome.ablations["no_memory"].value > 0.85
    assert list(TASK.ablations(AnomalySettings(learn_limit=1, cells=0))) == ["no_learning", "shuffled"]


def test_every_objective_is_a_score_of_the_optimisation_side(cohort):
    metrics = evaluate(cohort).metrics
    for objective in TASK.objectives.values():
        side, *path = objective.key.split(".")
        value = reduce(getitem, path, metrics[side])
        assert side == "optimisation" and (value is None or 0 <= value <= 1)
    outcome = evaluate_trial(TASK, AnomalySettings(), cohort, Trial(), "eer")
    assert outcome.minimise and outcome.objective == metrics["optimisation"]["eer"] < 0.1


@pytest.mark.parametrize(
    ("scores", "expected"), [([0, 1, 2, 3], 0), ([3, 2, 1, 0], 1), ([0, 2, 1, 3], 0.5), ([1, 1, 1, 1], 0.5)]
)
def test_the_equal_error_rate_is_where_the_two_errors_cross(scores, expected):
    assert measure_eer(np.array(scores, float), np.arange(4) >= 2) == expected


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
    scores = dict.fromkeys(("htm", *baselines.BASELINES), np.eye(7)[3])
    metrics = summarise(tally_recording(0, arrays, scores, 1), [Subject("a", (0,))], 0.5, 0.05)
    assert metrics["detection"] == {"missed": 2, "missed_abnormal": 1, "false": 1, "matched_auroc": 1.0}
    assert [metrics[key] for key in ("beats", "recall", "specificity", "accuracy")] == [5, 0.5, 0.5, 0.5]
    assert metrics["precision"] == pytest.approx(1 / 3) and metrics["f1"] == pytest.approx(0.4)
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
    assert metrics["baselines"]["gated_mean"]["auroc"] > 0.98 and not outcome.warnings
    assert metrics["recall_at_5pct"]["V"] > 0.95 and metrics["specificity"] > 0.95


def test_recordings_without_labels_are_named(shared, tmp_path):
    with pytest.raises(UserError, match="sel30 has no beat labels"):
        link_records(tmp_path, shared / "data" / "qtdb", "sel30")
