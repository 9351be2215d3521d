import subprocess
import sys

import numpy as np
import pytest

from workers.baselines.almmo import ALMMo0
from workers.baselines.registry import make_model, model_names
from workers.errors import UserError


def make_quadrants(seed):
    """Two classes that no straight line separates."""
    random = np.random.default_rng(seed)
    corners = random.choice([-0.5, 0.5], (300, 2))
    return (corners + random.normal(0, 0.1, corners.shape)).astype(np.float32), corners.prod(axis=1) > 0


@pytest.mark.parametrize(
    "name", ["random_forest", "svm", "dense", "one_against_all", "takagi_sugeno", "almmo"]
)
def test_each_model_learns_a_curved_boundary(name):
    model = make_model(name, {"n_estimators": 10, "batch_size": 32, "epochs": 8, "random_state": 0}, {})
    assert model.fit(*make_quadrants(0)).score(*make_quadrants(1)) > 0.97


def test_almmo_merges_near_examples_into_clouds():
    rows, labels = make_quadrants(0)
    assert (
        4
        <= len(ALMMo0(60).fit(rows, labels).centres_)
        < len(ALMMo0(1).fit(rows, labels).centres_)
        <= len(rows)
    )


def test_offered_parameters_may_be_unknown_but_demanded_ones_may_not():
    assert make_model("svm", {"C": 7, "epochs": 3}, {"degree": 2}).get_params().items() >= {
        ("C", 7),
        ("degree", 2),
    }
    with pytest.raises(UserError, match="Did you mean 'degree'"):
        make_model("svm", {}, {"degre": 2})
    with pytest.raises(UserError, match="Did you mean 'random_forest'"):
        make_model("randomforest", {}, {})


def test_an_installed_package_adds_a_model(tmp_path, monkeypatch):
    info = tmp_path / "mine-0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 0\n")
    (info / "entry_points.txt").write_text(
        "[ecgswarm.models]\ntree = sklearn.tree:DecisionTreeClassifier\n"
        "lost = nowhere:Model\nodd = builtins:dict\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert "tree" in model_names()
    assert make_model("tree", {"max_depth": 2}, {}).max_depth == 2
    with pytest.raises(UserError, match="nowhere:Model"):
        make_model("lost", {}, {})
    with pytest.raises(UserError, match="no method 'fit'"):
        make_model("odd", {}, {})


def test_without_pytorch_a_deep_model_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(UserError, match=r"ecgswarm\[deep\]"):
        make_model("cnn", {}, {})


def test_the_tasks_do_not_import_pytorch():
    code = "import sys, workers.tasks.classify.task, workers.tasks.locate.task; print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
