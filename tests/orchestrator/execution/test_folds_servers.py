"""A cross-validated sweep on a private Ray: it is killed, resumed, read, and run again."""

import json

import pandas as pd
import pytest

import ecgswarm as api
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.reader import list_sweeps, load_results
from tests.orchestrator.support import ecgswarm, invoke, write_sweep

pytestmark = pytest.mark.timeout(1200)

SWEEP = {
    "task": "identify",
    "data": "synthetic:subjects=12,recordings=2,seconds=8",
    "defaults": {"shards": 1, "combiner": False, "views": "waveform", "groups": 8, "columns": 64},
    "space": {"passes": [1, 0], "active_fraction": {"low": 0.05, "high": 0.3}},
    "search": {"trials": 3},
}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("folds")
    command = ["sweep", write_sweep(folder / "s.yaml", **SWEEP), "--cross-validate", 3, "--json"]
    with ecgswarm(folder, *command) as first:
        first.until(
            lambda: len(list(folder.glob(".ecgswarm/sweeps/s/trials/*.json"))) >= 2, "two trials had ended"
        )
    with ecgswarm(folder, *command) as second:
        second.json()
    return folder / ".ecgswarm"


@pytest.fixture(scope="module")
def found(home):
    return load_results(Tracking(home), "s")


def test_each_fold_has_its_own_search_and_its_objective_alone_picks_the_winner(found):
    assert sorted((trial.fold, trial.status) for trial in found.trials) == [
        (fold, "finished") for fold in (1, 2, 3) for _ in range(3)
    ]
    for fold, winner in enumerate(found.winners, 1):
        assert winner.objective == max(trial.objective for trial in found.trials if trial.fold == fold)


def test_the_verdict_over_all_subjects_leads_everywhere(home, found, tmp_path):
    pooled = found.outcome(found.best)
    assert pooled.verdict.subjects == 12
    (listed,) = list_sweeps(Tracking(home))
    assert (listed.held_out, listed.conclusion) == (pooled.headline.value, pooled.verdict.conclusion)
    assert api.results("s", home=home).trials["fold"].nunique() == 3
    invoke("report", "s", "--home", home, "--out", tmp_path / "r.html")
    assert "all 12 subjects, each held out in one of 3 folds" in (tmp_path / "r.html").read_text()


def test_a_rerun_checks_the_pooled_figure_and_saves_a_model_of_everyone(home, found, tmp_path):
    files = ["--predictions", tmp_path / "p.csv", "--save", tmp_path / "model"]
    assert json.loads(invoke("rerun", "s", "--home", home, "--json", *files).stdout)["matched"]
    table = pd.read_csv(tmp_path / "p.csv")
    assert (table["truth"] == table["answer"]).mean() == pytest.approx(found.best.held_out)
    assert len(api.load_model(tmp_path / "model").subjects) == 12
