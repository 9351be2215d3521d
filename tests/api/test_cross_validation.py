"""Cross-validation and the predictions of every task, in one process."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import f1_score, roc_auc_score

import ecgswarm
from orchestrator.execution.predictions import PredictionTable
from tests.orchestrator.support import invoke
from tests.workers.tasks.labelled import alter
from workers.ecg.sources.synthetic import SyntheticSource
from workers.store.local import LocalStore
from workers.tasks import load_task
from workers.tasks.evaluation import evaluate_trial
from workers.tasks.interface import Fold, Trial

SMALL = {"shards": 2, "columns": 64, "groups": 8, "combiner_columns": 64}
CASES = {
    "identify": ("synthetic:subjects=9,recordings=2,seconds=8", {"shards": 2}),
    "anomaly": ("synthetic:subjects=9,recordings=1,seconds=60,ectopic=0.2", {"warmup": 30}),
    "classify": ("synthetic:subjects=9,recordings=1,seconds=25,ectopic=0.3", SMALL | {"folds": 2}),
    "locate": ("synthetic:subjects=9,recordings=1,seconds=6,ectopic=0.3", SMALL | {"folds": 2}),
    "rhythm": ("synthetic:subjects=9,recordings=1,seconds=60,af=0.4", {"signal_checks": False}),
}


def recompute(task, table, model=""):
    """Compute a model's headline figure from the predictions alone."""
    table = table.dropna(subset=f"{model}answer")
    truth, answers = table["truth"], table[f"{model}answer"]
    if task == "identify":
        return (truth == answers).mean()
    if task == "anomaly":
        return roc_auc_score(truth != "normal", table[f"{model}score"])
    if task == "rhythm":
        return roc_auc_score(truth == "AFIB", table[f"{model}score"])
    if task == "locate":
        return f1_score(truth != "no beat", answers != "no beat")
    return f1_score(truth, answers, labels=sorted(set(truth) & set("NSVF")), average="macro")


@pytest.mark.parametrize("task", CASES)
def test_each_subject_is_held_out_once_and_the_predictions_give_every_figure(task):
    data, settings = CASES[task]
    metrics = ecgswarm.run(
        {"task": task}, data=data, settings=settings, cross_validate=3, predictions="p.parquet"
    )
    pooled, table = metrics["cross_validation"], pd.read_parquet("p.parquet")
    assert (table.groupby("subject")["fold"].nunique() == 1).all()
    assert table.groupby("fold")["subject"].nunique().to_dict() == {1: 3, 2: 3, 3: 3}
    assert (pooled["verdict"]["subjects"], len(pooled["folds"])) == (9, 3)
    assert recompute(task, table) == pytest.approx(pooled["value"], abs=1e-9)
    for name, value in pooled["baselines"].items():
        assert recompute(task, table, f"{name}.") == pytest.approx(value, abs=1e-9), name
        low, high = pooled["baseline_intervals"][name]
        assert low - 1e-9 <= value <= high + 1e-9


@pytest.mark.parametrize("task", ["anomaly", "classify", "locate"])
def test_a_folds_held_out_labels_change_nothing_that_is_chosen_or_learned_for_it(task, tmp_path):

    source = SyntheticSource(subjects=6, recordings=1, seconds=12 if task == "locate" else 60, ectopic=0.25)
    given = {source.load(index).subject: str(index % 3) for index in range(6)}

    def answer(scrambled_fold):
        def scramble(index, recording):
            labels = recording.labels
            is_scrambled = str(index % 3) == scrambled_fold
            return {"labels": replace(labels, symbols=np.roll(labels.symbols, int(is_scrambled)))}

        core, table = load_task(task), PredictionTable()
        settings = core.settings(**CASES[task][1])
        data = core.prepare(settings, alter(scramble, source), LocalStore(tmp_path))
        outcome = evaluate_trial(
            core, settings, data, Trial(fold=Fold(1, 3, given), on_predictions=table.add)
        )
        rows = table.join().sort_values(["recording", "time"], ignore_index=True)
        return outcome.objective, rows["truth"].tolist(), rows.filter(regex="answer$|score$").to_csv()

    plain, held_out, learned = map(answer, (None, "0", "1"))
    assert held_out[1] != plain[1]
    assert (held_out[0], held_out[2]) == (plain[0], plain[2])
    assert learned[0] != plain[0]


def test_the_saved_model_and_the_test_data_learn_from_everyone():
    data, settings = CASES["classify"]
    metrics = ecgswarm.run(
        {"task": "classify"},
        data=data,
        settings=settings,
        test_data=f"{data},seed=4",
        cross_validate=2,
        save="model",
        predictions="p.csv",
    )
    table = pd.read_csv("p.csv")
    assert metrics["test"]["subjects"]["train"] == 9
    assert recompute("classify", table[table["fold"] == "test"]) == pytest.approx(metrics["test"]["macro_f1"])
    assert Path("model").stat().st_size


def write_manifest(folds):
    source = SyntheticSource(subjects=len(folds), recordings=2, seconds=8)
    rows = ["path,subject,fs,strat_fold"]
    for index in range(2 * len(folds)):
        np.savetxt(f"{index}.csv", source.load(index).signal[0], fmt="%.4f")
        rows.append(f"{index}.csv,=s{index // 2},{source.load(0).fs},{folds[index // 2]}")
    Path("manifest.csv").write_text("\n".join(rows))


def test_a_manifest_gives_the_folds_and_its_text_stays_text():
    write_manifest([10, 9, 9, 10, 2, 10])
    command = ["run", "identify", "--data", "manifest.csv", "--predictions", "p.csv", "--cross-validate"]
    assert "all 6 subjects, each held out in one of 3 folds" in invoke(*command, 3).stdout
    folds = pd.read_csv("p.csv").groupby("subject")["fold"].first()
    assert folds.to_dict() == {f"'=s{index}": fold for index, fold in enumerate([3, 2, 2, 3, 1, 3])}
    with pytest.raises(ecgswarm.UserError, match="gives 3 folds, and 4 are asked for"):
        invoke(*command, 4)
    assert "one of 4 folds" in invoke(*command, 4, "--set", "fold_column=none").stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cross_validate": 1}, "cross.validate"),
        ({"cross_validate": 10}, "at least 10 subjects"),
        ({"cross_validate": 3, "settings": {"protocol": "random"}}, "holds out whole subjects"),
        ({"cross_validate": 3, "settings": {"fold_column": "site"}}, "'site', which the manifest lacks"),
        ({"predictions": "p.xlsx"}, r"\.csv or \.parquet"),
        ({"predictions": "notes.csv"}, "notes.csv"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    Path("notes.csv").write_text("mine")
    with pytest.raises(ecgswarm.UserError, match=message):
        ecgswarm.run({"task": "classify"}, data=CASES["classify"][0], **options)
    assert Path("notes.csv").read_text() == "mine"
