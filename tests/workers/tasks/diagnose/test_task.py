"""`diagnose` on synthetic people, half of whom have ectopic beats."""

import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wfdb

import ecgswarm
from ecgswarm import Recording, UserError
from ecgswarm.tasks import Examples, RecordingTask, Trial, load_task
from tests.orchestrator.support import ROOT, invoke
from workers.ecg.sources.open import open_source
from workers.ecg.sources.synthetic import SyntheticSource
from workers.store.local import LocalStore
from workers.tasks.core.rivals import Rival
from workers.tasks.diagnose import measuring
from workers.tasks.diagnose.task import TASK

SMALL = {"shards": 2, "folds": 2, "columns": 256, "groups": 32, "combiner_columns": 256}


def make_people(count, seed, seconds=12):
    people = []
    for kind, (label, ectopic) in enumerate((("normal", 0), ("Ectopic", 0.3))):
        source = SyntheticSource(
            subjects=count, recordings=1, seconds=seconds, ectopic=ectopic, seed=seed + kind
        )
        for at in range(count):
            name = f"{label.lower()}{at}"
            people.append(replace(source.load(at), name=name, subject=name, targets={"label": label}))
    return people


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It holds WFDB records with a header field Dx, one of them without beats, and the home."""
    folder = tmp_path_factory.mktemp("diagnose")
    flat = np.linspace(0, 1, 6000, dtype=np.float32)[None].repeat(2, axis=0)
    people = make_people(10, seed=0)
    for one in [*people, replace(people[0], name="empty", signal=flat)]:
        codes = "Dx: 10,21" if one.name.startswith("ectopic") else "Dx: 10"
        options = {"fmt": ["16"] * 2, "comments": [codes], "write_dir": folder}
        wfdb.wrsamp(one.name, 500, ["mV"] * 2, ["II", "V1"], one.signal.T.astype(float), **options)
    return folder


@pytest.fixture(autouse=True)
def quick(folder, tmp_path, monkeypatch):
    """Keep each rival's first candidate alone, and one store for all the tests."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ECGSWARM_HOME", str(folder / ".home"))
    few = {
        "tuned_boosted_trees": {"max_iter": [20], "min_samples_leaf": [3]},
        "tuned_forest": {"n_estimators": [9]},
    }
    rivals = [Rival(one.name, one.make, few.get(one.name, {"C": [1, 0.1]})) for one in TASK.rivals]
    monkeypatch.setattr(RecordingTask, "rivals", tuple(rivals))
    yield
    ecgswarm.unregister()


def write_table(folder, **changes):
    names = sorted(path.stem for path in folder.glob("*.hea"))
    labels = {name: "ectopic" if name.startswith("ectopic") else "normal" for name in names} | changes
    rows = [f"{folder / name}.hea,{name},{label}" for name, label in labels.items()]
    Path("table.csv").write_text("\n".join(["path,subject,label", *rows]))
    return "table.csv"


def run(data, settings=(), **options):
    return ecgswarm.run("diagnose", data=data, settings=SMALL | dict(settings), **options)


@pytest.mark.parametrize("model", ["htm", "tuned_boosted_trees"])
def test_a_saved_model_answers_as_the_run_did(folder, model):
    metrics = run(write_table(folder), {"model": model}, save="m.model", predictions="p.csv")
    assert metrics["class_recordings"] == {"ectopic": 3, "normal": 3}
    assert min(metrics["macro_f1"], *metrics["auroc"].values()) > 0.8
    assert model not in metrics["baselines"]
    assert set(metrics["baselines"]["tuned_logistic"]) >= {"auroc", "chosen", "f1"}
    assert all(name.endswith((".json", ".npy")) for name in zipfile.ZipFile("m.model").namelist())

    held_out = pd.read_csv("p.csv")
    files = [folder / Path(name).name for name in held_out["recording"]]
    answers = json.loads(invoke("predict", "m.model", *files, "--json").stdout)["recordings"]
    assert [one["answer"] for one in answers] == held_out["answer"].tolist()
    assert [one["p_normal"] for one in answers] == pytest.approx(held_out["score"].tolist(), abs=1e-3)
    (empty,) = json.loads(invoke("predict", "m.model", folder / "empty", "--json").stdout)["recordings"]
    assert measuring.NO_BEATS in empty["warnings"]


def test_new_labels_are_other_data_but_nothing_is_measured_again(folder, monkeypatch):
    store, settings = LocalStore(folder / ".home" / "store"), TASK.settings()
    first = TASK.prepare(settings, open_source(write_table(folder)), store)
    monkeypatch.setattr(measuring, "check_beats", None)
    table = write_table(folder, normal1="", normal2=" NORMAL ", normal3="nromal", normal4="nromal")
    second = TASK.prepare(settings, open_source(table), store)
    assert first.info["fingerprint"] != second.info["fingerprint"]
    assert (len(first.entries), len(second.entries)) == (21, 18)
    assert (second.info["unlabelled"], second.info["rare_classes"]) == (1, ["nromal"])
    assert "Did you mean 'normal'?" in second.info["label_warnings"][-1]


def test_held_out_labels_change_nothing_that_is_learned(folder):
    """Swapping two held-out subjects' labels would move them across a split that goes class by class."""
    store, settings = LocalStore(folder / ".home" / "store"), TASK.settings(**SMALL)
    data = TASK.prepare(settings, open_source(write_table(folder)), store)
    study = TASK.open_study(settings, data, None, False)
    swapped = {one.name: "normal" if "ectopic" in one.name else "ectopic" for one in study.split.held_out}
    other = TASK.prepare(settings, open_source(write_table(folder, **swapped)), store)
    states = []
    for prepared in (data, other):
        trained = TASK.train(replace(study, data=prepared), [], Trial())
        learned = trained.classifier.scaling.state() | trained.classifier.learner.state()
        states.append((learned, trained.validation, trained.pipeline.weights))
    np.testing.assert_equal(*states)


def test_a_header_lists_codes_and_every_recording_is_scored_once(folder):
    with pytest.raises(UserError, match=r"no column 'label'.*Dx"):
        run(folder)
    with pytest.raises(UserError, match="positive=CODE"):
        run(folder, {"target": "dx"})
    with pytest.raises(UserError, match="No recording has '22'"):
        run(folder, {"target": "Dx", "positive": 22})
    folds = run(folder, {"target": "Dx", "positive": 21}, cross_validate=2)["cross_validation"]["folds"]
    assert [list(fold["f1"]) for fold in folds] == [["other", "21"]] * 2
    assert sum(fold["recordings"] for fold in folds) == 21
    assert sum(fold["without_beats"] for fold in folds) == 1


def test_long_test_recordings_are_scored_in_windows_and_mistakes_are_drawn(folder):
    strangers = make_people(2, seed=5, seconds=36)
    strangers[0] = replace(strangers[0], targets={"label": "ECTOPIC"})
    strangers[1] = replace(strangers[1], targets={"label": "paced"})
    settings = {"window_seconds": 12, "extra_leads": "V1"}
    test = run(write_table(folder), settings, test_data=strangers, save="m.model")["test"]
    assert (test["recordings"], test["confusion"]["labels"][-1]) == (4, "(not learned)")
    assert {(one["recording"], one["truth"]) for one in test["mistakes"]} == {
        ("normal0", "ectopic"),
        ("normal1", "(not learned)"),
    }
    model = ecgswarm.load_model("m.model")
    signal = np.hstack([strangers[0].signal, np.full((2, 6000), np.nan), strangers[2].signal])
    windows = model.predict_windows(Recording(signal, fs=500, leads=["II", "V1"]))
    assert windows["time"].tolist() == [0, 12, 24, 48, 60, 72]
    assert windows["p_ectopic"][:3].mean() < 0.5 < windows["p_ectopic"][3:].mean()


def test_the_task_of_the_manual_runs_as_it_is_printed(folder):
    page = (ROOT / "docs" / "plugins.md").read_text().partition("## A task")[2]
    code = page.partition("```python")[2].partition("```")[0]
    Path("spread.py").write_text(f"import numpy as np\nimport ecgswarm\n{code}")
    ecgswarm.load_plugin("spread.py")
    ecgswarm.run({"task": "spread"}, data=write_table(folder), settings=SMALL, save="m.model")
    assert ecgswarm.load_model("m.model").answer(folder / "normal0").summary["answer"] in (
        "ectopic",
        "normal",
    )


class Loudness(RecordingTask):
    def measure(self, settings, recording):
        return Examples([[recording.signal.std(), len(recording.targets)]])


def test_a_users_task_needs_only_measure_and_sees_no_label(folder):
    ecgswarm.register_task("loudness", Loudness())
    task, store = load_task("loudness"), LocalStore(folder / ".home" / "store")
    settings = task.settings(**SMALL, model="lda")
    data = task.prepare(settings, open_source(write_table(folder)), store)
    assert [arrays["values"][0, 1] for arrays in data.read(range(21))] == [0] * 21
    with pytest.raises(UserError, match="'svm' cannot be saved"):
        task.check_saving(task.settings(model="svm"))


def test_the_worst_mistakes_are_drawn_and_each_part_can_be_taken_away(folder):
    settings, store = TASK.settings(**SMALL), LocalStore(folder / ".home" / "store")
    arbitrary = {f"{kind}{at}": "ab"[at % 2] for kind in ("normal", "ectopic") for at in range(10)}
    data = TASK.prepare(settings, open_source(write_table(folder, empty="a", **arbitrary)), store)
    outcome = TASK.evaluate(settings, data, Trial())
    worst = outcome.metrics["mistakes"][0]
    legend, (times, _) = next(iter(outcome.figures[-1].lines.items()))
    assert legend.startswith(f"{worst['recording']} is {worst['truth']}")
    assert len(times) == 1000
    study = TASK.open_study(settings, data, None, False)
    widths = {
        name: TASK.pipeline(replace(study, settings=settings.model_copy(update=changes))).views
        for name, changes in TASK.ablations(settings).items()
    }
    rhythm, shape = widths["no_combiner"]
    assert [widths[name] for name in ("no_memory", "no_shape", "no_rhythm")] == [
        [rhythm - 5, shape],
        [rhythm],
        [shape],
    ]
