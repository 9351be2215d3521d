"""What classify and locate share: scores, rebalancing and shards."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError
from sklearn import metrics

from tests.workers.tasks.labelled import COHORT
from workers.errors import UserError
from workers.store.local import LocalStore
from workers.tasks.classify.task import TASK
from workers.tasks.core.classifier.examples import NOBODY, TrainingRows, rebalance
from workers.tasks.core.classifier.settings import ClassifierSettings
from workers.tasks.core.classifier.shard import ClassifierShard
from workers.tasks.core.confusions import count_confusions, score_confusions


def make_examples(sizes=(60, 20, 4, 1)):
    labels = np.repeat(np.arange(len(sizes)), sizes)
    rows = np.random.default_rng(0).uniform(-1, 1, (len(labels), 3)).astype(np.float32)
    return TrainingRows(rows, labels, np.arange(len(labels)) % 4)


@pytest.mark.parametrize("seed", range(3))
def test_scores_agree_with_scikit_learn(seed):
    random = np.random.default_rng(seed)
    truth = random.choice([0, 1, 3, 4], 200)
    answers = np.where(random.random(200) < 0.6, truth, random.integers(4, size=200))
    scores = score_confusions(count_confusions(truth, answers, 5), "NSVF")
    precision, recall, f1, _ = metrics.precision_recall_fscore_support(truth, answers, labels=[0, 1, 3])
    for key, expected in (("positive_predictivity", precision), ("sensitivity", recall), ("f1", f1)):
        assert [scores[key][name] for name in "NSF"] == pytest.approx(expected)
    assert scores["f1"]["V"] is None
    assert (scores["macro_f1"], scores["macro_recall"]) == pytest.approx((f1.mean(), recall.mean()))
    assert scores["kappa"] == pytest.approx(metrics.cohen_kappa_score(truth, answers))
    assert scores["mcc"] == pytest.approx(metrics.matthews_corrcoef(truth, answers))


@pytest.mark.parametrize(
    ("method", "sizes"),
    [("none", [60, 20, 4, 1]), ("undersample", [12, 12, 4, 1]), ("smote", [60, 60, 60, 1])],
)
def test_resampling_gives_these_sizes(method, sizes):
    assert np.bincount(rebalance(make_examples(), method, 0).labels).tolist() == sizes


def test_adasyn_adds_examples_only_where_classes_meet():
    examples = make_examples((60, 20, 10))
    examples.rows[examples.labels == 2] += 10
    balanced = rebalance(examples, "adasyn", 0)
    assert set(balanced.labels[balanced.subjects == NOBODY]) == {1}


def test_weights_give_each_class_the_same_say(tmp_path):
    balanced = rebalance(make_examples(), "weights", 0)
    np.testing.assert_allclose(np.bincount(balanced.labels, balanced.weights), 85 / 4)
    settings = TASK.settings(model="almmo", rebalance="weights")
    with pytest.raises(UserError, match="'almmo' cannot weigh"):
        TASK.check(settings, TASK.prepare(settings, COHORT, LocalStore(tmp_path)))


@pytest.mark.parametrize("background", [0, 0.5])
def test_a_shard_sees_other_subjects_only_as_background(background):
    examples = make_examples()
    changed = replace(examples, rows=np.where(examples.subjects[:, None] == 1, examples.rows, 0))
    settings = ClassifierSettings(groups=2, columns=16, background=background)
    answers = []
    for seen in (examples, changed):
        shard = ClassifierShard(settings, 1, 4, 3, False)
        shard.fit(seen)
        answers.append(shard.match(examples.rows)[0])
    assert np.array_equal(*answers) == (background == 0)


def test_further_parameters_are_read_as_values_and_never_run():
    settings = ClassifierSettings(model="svm", model_params="a=(1, 2), b=true,c=rbf,d=exit(1)")
    assert settings.further_parameters == {"a": (1, 2), "b": True, "c": "rbf", "d": "exit(1)"}
    with pytest.raises(ValidationError, match="must read like"):
        ClassifierSettings(model="svm", model_params="degree")
