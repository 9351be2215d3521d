"""Objectives, ablations and old defaults, with a task whose scores follow from its settings."""

from types import SimpleNamespace
from typing import ClassVar

import numpy as np
import pytest

from workers.ecg.sources.open import open_source
from workers.errors import UserError
from workers.store.local import LocalStore
from workers.tasks import load_task
from workers.tasks.evaluation import evaluate_trial, find_objective
from workers.tasks.interface import Objective, Settings, Task, Trial
from workers.tasks.outcome import Headline, Outcome
from workers.tasks.per_subject import PerSubject, count_ratio

DATA = SimpleNamespace(info={"fingerprint": "f"})


class PartsSettings(Settings):
    version_1_defaults: ClassVar = {"useful": 0, "useless": 0}
    useful: int = 10
    useless: int = 10


class Parts(Task[PartsSettings]):
    name, objective, settings = "parts", "accuracy", PartsSettings
    objectives: ClassVar = {
        "accuracy": Objective("seen.accuracy", "accuracy"),
        "error": Objective("seen.error", "error", minimise=True),
    }

    def prepare(self, settings, source, store, progress=None):
        return DATA

    def check(self, settings, data):
        if settings.shards == 1:
            raise UserError("It needs two shards.")

    def ablations(self, settings):
        return {"no_useful": {"useful": 0}, "no_useless": {"useless": 0}, "one_shard": {"shards": 1}}

    def evaluate(self, settings, data, trial):
        if trial.after_pass:
            trial.after_pass(1, 0.5)
        right = np.arange(50, 58) + settings.useful
        counts = PerSubject.of("ratio", "abcdefgh", count_ratio(right, np.full(8, 100)), {})
        value = right.mean() / 100
        headline = Headline(metric="m", held_out="8", protocol="p", value=value, chance=0, baselines={})
        metrics = {"seen": {"accuracy": 0.75, "error": 0.25}, "control": {"accuracy": value}}
        return Outcome(objective=0.75, metrics=metrics, headline=headline, per_subject=counts)


def test_ablations_are_paired_with_the_whole_model():
    outcome = evaluate_trial(Parts(), PartsSettings(), DATA, Trial(), ablations=True)
    found = outcome.metrics["ablations"]
    assert (found["no_useful"]["value"], found["no_useful"]["difference"]) == pytest.approx((0.535, -0.1))
    assert [found[name]["conclusion"] for name in found] == ["worse", "unclear"]
    assert outcome.warnings == [
        "The ablation one_shard cannot be made of this configuration: It needs two shards."
    ]


@pytest.mark.parametrize(
    ("name", "value", "minimise", "stops_early"),
    [(None, 0.75, False, True), ("accuracy", 0.75, False, True), ("seen.error", 0.25, True, False)],
)
def test_a_chosen_objective_has_its_direction_and_is_not_stopped_by_another(
    name, value, minimise, stops_early
):
    heard = []
    trial = Trial(after_pass=lambda *reported: heard.append(reported))
    outcome = evaluate_trial(Parts(), PartsSettings(), DATA, trial, name)
    assert (outcome.objective, outcome.minimise, bool(heard)) == (value, minimise, stops_early)


def test_a_held_out_metric_is_no_objective():
    with pytest.raises(UserError, match=r"never held-out ones\. Did you mean 'accuracy'"):
        find_objective(Parts(), "control.accuracy")


def test_stored_settings_lack_nothing_and_a_subclass_keeps_its_own_default():
    class Own(PartsSettings):
        useful: int = 3

    added_to_every_task = {"layout": None, "rr_intervals": False}
    assert PartsSettings.fill_version_1({"useless": 7}) == {"useful": 0, "useless": 7} | added_to_every_task
    assert Own(**Own.fill_version_1({})).useful == 3


def test_a_second_cohort_that_repeats_the_first_is_called_leaky_and_meets_uncapped_rivals(tmp_path):
    task, store = load_task("identify"), LocalStore(tmp_path)
    settings = task.settings(shards=1)
    sources = (open_source(f"synthetic:subjects={count},recordings=2,seconds=8") for count in (4, 8))
    first, second = (task.prepare(settings, source, store) for source in sources)
    test = evaluate_trial(task, settings, first, Trial(test=second)).test
    assert any(warning.startswith("8 recording(s) of the test data") for warning in test.warnings)
    assert "tuned_lda_full_rank" in test.headline.baselines
