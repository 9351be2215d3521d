"""The task from end to end, on synthetic beats."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import wfdb
from sklearn.metrics import roc_auc_score
from sklearn.tree import DecisionTreeClassifier

import ecgswarm
from workers.ecg.recording import BeatLabels
from workers.ecg.sources.open import open_source
from workers.errors import UserError
from workers.store.local import LocalStore
from workers.tasks.interface import Trial
from workers.tasks.rhythm.beats import find_rhythm_beats
from workers.tasks.rhythm.lessons import Lessons, choose_threshold
from workers.tasks.rhythm.rivals import BASELINES
from workers.tasks.rhythm.settings import RhythmSettings
from workers.tasks.rhythm.swarm import Swarm
from workers.tasks.rhythm.task import TASK
from workers.tasks.shards import LocalShards


def without_times(metrics):
    return {key: value for key, value in metrics.items() if key not in ("seconds", "times")}


def test_it_finds_synthetic_fibrillation_and_passes_over_bigeminy(trained):
    metrics = trained[0]
    for model in (metrics, *(metrics["baselines"][name] for name in BASELINES)):
        assert model["auroc"] > 0.95
    assert min(metrics["sensitivity"], metrics["specificity"], metrics["ppv"]) > 0.85
    assert metrics["episodes"] == {"true": 2, "found": 2, "sensitivity": 1, "ppv": 1}
    assert metrics["burden_error"] < 0.06
    assert metrics["by_rhythm"]["B"]["specificity"] > 0.9
    json.dumps(metrics, allow_nan=False)


def test_the_scores_follow_from_the_predictions_and_the_saved_model_repeats_them(trained, model, cohort):
    metrics, table = trained[0], pd.read_csv(trained[2])
    positive = table["truth"] == "AFIB"
    assert metrics["auroc"] == pytest.approx(roc_auc_score(positive, table["score"]), abs=1e-5)
    assert metrics["sensitivity"] == pytest.approx((table["answer"][positive] == "AFIB").mean())
    held_out = [one for one in cohort if one.subject in metrics["burdens"]]
    assert metrics["beats"] == len(table) == sum(len(one.labels.samples) for one in held_out)
    for recording in held_out:
        found = model.find(recording)
        np.testing.assert_allclose(
            found.scores, table["score"][table["subject"] == recording.subject], atol=1e-5
        )
        assert found.burden == pytest.approx(metrics["burdens"][recording.subject]["found"], abs=1e-5)


def test_held_out_subjects_and_beat_types_change_nothing_that_is_learned(
    run, trained, model, cohort, tmp_path
):
    def spoil(recording):
        samples = recording.labels.samples
        if recording.subject in trained[0]["burdens"]:
            samples = samples + np.random.default_rng(0).integers(40, size=len(samples)) - 20
        return replace(recording, labels=BeatLabels(samples, np.full(len(samples), "V")))

    metrics = run(data=list(map(spoil, cohort)), save=tmp_path / "other.model")
    np.testing.assert_equal(
        ecgswarm.load_model(tmp_path / "other.model").learned.state(), model.learned.state()
    )
    assert metrics["auroc"] != trained[0]["auroc"]
    assert metrics["optimisation"] == trained[0]["optimisation"]
    for name in BASELINES:
        assert metrics["baselines"][name]["optimisation"] == trained[0]["baselines"][name]["optimisation"]


def test_the_number_of_shards_changes_no_number(run, trained):
    assert without_times(run({"shards": 1})) == without_times(trained[0])


def test_each_ablation_changes_the_scores(run, trained):
    ablations = run(ablations=True)["ablations"]
    assert list(ablations) == ["shuffled", "one_cell", "no_memory", "no_combiner"]
    assert len({trained[0]["auroc"], *(one["value"] for one in ablations.values())}) == 5


def test_test_data_without_marks_counts_as_free_of_fibrillation(run, capsys):
    test = run(test_data="synthetic:subjects=2,recordings=1,seconds=60,seed=5")["test"]
    assert "no AFIB marks" in capsys.readouterr().err
    assert (test["auroc"], test["sensitivity"], test["episodes"]["sensitivity"]) == (None, None, None)
    assert test["specificity"] > 0.9
    assert test["by_rhythm"]["unmarked"]["beats"] == test["beats"]


def test_beats_outside_the_marks_are_scored_only_where_no_other_rhythm_is_marked(run, trained, cohort):
    late = [replace(one, episodes=one.episodes[1:]) for one in cohort]
    metrics = run(test_data=late)["test"]
    unmarked = sum(
        np.count_nonzero(one.labels.samples < one.episodes[0].start_seconds * one.fs) for one in late
    )
    assert metrics["unscored_beats"] == unmarked > 0
    only_af = [
        replace(one, episodes=[(start, stop, "af")]) for one in cohort for start, stop, _ in one.episodes[1:2]
    ]
    other = run(test_data=only_af)["test"]
    assert (other["beats"], other["positive_beats"]) == (
        metrics["beats"] + unmarked,
        metrics["positive_beats"],
    )


def test_a_setting_names_further_positive_rhythms(run, trained):
    metrics = run({"positive": "(afib, B"})
    assert list(metrics["by_rhythm"]) == ["N"]
    assert metrics["positive_beats"] == trained[0]["positive_beats"] + trained[0]["by_rhythm"]["B"]["beats"]


def test_a_users_baseline_is_tuned_and_any_model_can_take_the_htms_place(run, trained):
    ecgswarm.register_baseline(
        "tree", DecisionTreeClassifier(random_state=0), grid={"min_samples_leaf": [9999, 5]}
    )
    try:
        metrics = run({"model": "petrenas"})
    finally:
        ecgswarm.unregister()
    assert metrics["baselines"]["tree"]["chosen"] == {"min_samples_leaf": 5}
    assert metrics["auroc"] == trained[0]["baselines"]["petrenas"]["auroc"]
    assert run({"model": "dummy"})["auroc"] == pytest.approx(0.5, abs=0.1)


def test_a_quick_trial_scores_stretches_and_has_the_same_objective(tmp_path):
    settings = RhythmSettings(stretches=2, stretch_beats=100)
    source = open_source("synthetic:subjects=3,recordings=1,seconds=300,af=0.5")
    data = TASK.prepare(settings, source, LocalStore(tmp_path))
    quick, full = (TASK.evaluate(settings, data, Trial(quick=quick)) for quick in (True, False))
    assert quick.objective == full.objective
    assert quick.metrics["beats"] <= 200 < full.metrics["beats"]
    assert (quick.metrics["every_beat"], full.metrics["every_beat"]) == (False, True)
    roc, example, _ = full.figures
    assert list(roc.lines) == ["HTM", *BASELINES]
    assert len(set(example.lines["True episode (raised)"][1])) == 2


@pytest.mark.parametrize(
    ("data", "settings", "words"),
    [
        ("synthetic:subjects=3,recordings=1", {}, "af=0.4"),
        ("synthetic:subjects=1,recordings=1,af=0.4", {}, "one subject"),
        (None, {"positive": "AFL"}, "The data marks AFIB, B, N"),
        (None, {"positive": "AFIB,B,N"}, "only beats in the rhythm"),
        (None, {"memories": "stepp"}, "Did you mean"),
        (None, {"positions": "detected"}, "signal"),
    ],
)
def test_what_cannot_work_is_refused_with_the_cause(run, cohort, data, settings, words):
    with pytest.raises(UserError, match=words):
        run(settings, data or cohort)


@pytest.mark.parametrize("checks", [True, False])
@pytest.mark.parametrize("detects", [True, False])
def test_no_interval_crosses_a_gap(detects, checks):
    recording = open_source("synthetic:subjects=1,recordings=1,seconds=30").load(0)
    recording.signal[:, 5000:5600] = np.nan
    beats = find_rhythm_beats(recording, None, detects, checks)
    known = ~np.isnan(beats.intervals)
    stops, starts = beats.times[known], (beats.times - beats.intervals)[known]
    assert ((stops < 10) | (starts > 11.2)).all()
    assert known.sum() > 20


def test_predict_gives_episodes_as_json_csv_and_wfdb_marks(model, tmp_path):
    recording = open_source("synthetic:subjects=1,recordings=1,seconds=200,af=0.5,seed=9").load(0)
    answer = model.answer(recording)
    (episode,), true = answer.details["episodes"], recording.episodes[1]
    assert (episode["start_seconds"], episode["stop_seconds"]) == pytest.approx(true[:2], abs=12)
    assert answer.summary["burden"] == pytest.approx((true[1] - true[0]) / 200, abs=0.1)
    assert answer.files["episodes.csv"].decode().splitlines()[1].endswith(",AFIB")
    (tmp_path / "one.rhythm").write_bytes(answer.files["rhythm"])
    marks = wfdb.rdann(str(tmp_path / "one"), "rhythm")
    assert marks.aux_note == ["(N", "(AFIB", "(N"]
    assert marks.sample[1] == round(episode["start_seconds"] * recording.fs)


def test_the_threshold_lies_between_classes_that_are_apart():
    assert choose_threshold(np.array([0.1, 0.2, 0.8, 0.9]), np.array([False, False, True, True])) == 0.5


def test_a_model_of_a_few_real_subjects_finds_fibrillation_in_others(shared, tmp_path):
    for record in ("00", "03", "13", "35", "53", "105"):
        for file in (shared / "data" / "ltafdb").glob(f"{record}.*"):
            (tmp_path / file.name).symlink_to(file)
    settings = RhythmSettings(stretches=12, stretch_beats=400)
    study = TASK.open_study(
        settings, TASK.prepare(settings, open_source(str(tmp_path)), LocalStore(tmp_path / "store"))
    )
    assert Swarm(study, Lessons(study), LocalShards()).calibration.auroc > 0.9  # It is 0.95.
