"""A bundle as a stored format, and as untrusted input."""

import json
import sys
import zipfile
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.report.cautions import list_cautions
from orchestrator.report.methods import write_methods
from orchestrator.report.study import Study
from orchestrator.report.tables import write_csv
from orchestrator.spec.plan import Plan
from orchestrator.spec.provenance import collect_sources, find_libraries
from orchestrator.tracking.bundle import check_rerun, distrust, open_bundle, write_bundle
from orchestrator.tracking.client import Tracking
from tests.orchestrator.report.invented import Invented, invent, outcome
from workers.errors import UserError
from workers.plugins.registry import load_plugin, unregister

PLUGIN = """
from sklearn.naive_bayes import GaussianNB

import ecgswarm
from ward_tools.sizes import SMOOTHING


def later():
    import yaml


ecgswarm.register_baseline("ward_bayes", GaussianNB(var_smoothing=SMOOTHING))
"""


def make_sweep(home):
    trials = [({"x": n / 2}, outcome(n / 10, right=range(70 + n, 78 + n))) for n in range(2)]
    trials.append(({"x": 1.0}, ("failed", "Out of memory.")))
    made_up = invent(*trials, space={"x": {"low": 0.0, "high": 1.0}})
    plan = made_up.sweep.plan.model_copy(update={"data": "/home/ann/ward 7"})
    sweep = made_up.sweep.model_copy(update={"plan": plan})
    return Invented(
        Tracking(home), "a" * 32, "1", "complete", sweep, made_up.trials, outcomes=made_up.outcomes
    )


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    path = tmp_path_factory.mktemp("bundle") / "study.zip"
    write_bundle(make_sweep(path.parent), path)
    return path


def read_members(bundle):
    with zipfile.ZipFile(bundle) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def repack(bundle, changes):
    with zipfile.ZipFile(changed := bundle.with_name("changed.zip"), "w") as archive:
        for name, content in (read_members(bundle) | changes).items():
            archive.writestr(name, content)
    return changed


def use(path):
    with distrust(str(path)):
        study = Study(open_bundle(path, path.parent / "home"))
        return list_cautions(study), write_csv(study.results), write_methods(study)


def test_it_opens_as_the_sweep_and_names_no_folder(bundle):
    study = Study(make_sweep(bundle.parent))
    assert use(bundle) == (list_cautions(study), write_csv(study.results), write_methods(study))
    assert not any(b"/home/ann" in content for content in read_members(bundle).values())
    assert not (bundle.parent / "home").exists()


def test_a_rerun_asks_for_the_data(bundle):
    results = open_bundle(bundle, bundle.parent)
    with pytest.raises(UserError, match=r"holds no recordings\. Give --data with your copy of ward 7"):
        check_rerun(results, results.outcome(results.best), has_data=False, has_test_data=False)


def test_it_replaces_no_other_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "records.zip", "w") as archive:
        archive.writestr("100.dat", "samples")
    with pytest.raises(UserError, match="would replace"):
        write_bundle(make_sweep(tmp_path), tmp_path / "records.zip")


@pytest.mark.parametrize(
    ("member", "old", "new", "words"),
    [
        ("bundle.json", '"version": 1', '"version": 2', "version 2"),
        ("sweep.json", '"made-up"', '"../made-up"', "name is not valid"),
        ("sweep.json", '"key"', '"../key"', "keys of its data"),
        ("trials.json", '"' + "0" * 31, '"../' + "0" * 28, "trial 1 is not valid"),
    ],
)
def test_a_later_version_and_names_that_leave_their_folder_are_refused(bundle, member, old, new, words):
    changed = repack(bundle, {member: read_members(bundle)[member].decode().replace(old, new)})
    with pytest.raises(UserError, match=words):
        use(changed)


def test_a_member_that_is_too_large_is_not_read(bundle, monkeypatch):
    monkeypatch.setattr("orchestrator.tracking.bundle._MOST_MEMBER_BYTES", 500)
    with pytest.raises(UserError, match="would unpack to over"):
        use(bundle)


@settings(max_examples=100)
@given(st.data())
def test_a_flipped_bit_is_harmless_or_named(bundle, data):
    content = bytearray(bundle.read_bytes())
    content[data.draw(st.integers(0, len(content) - 1))] ^= 1 << data.draw(st.integers(0, 7))
    (damaged := bundle.with_name("damaged.zip")).write_bytes(content)
    with suppress(UserError):
        assert use(damaged) == use(bundle)


@settings(max_examples=100)
@given(st.data())
def test_any_changed_value_gives_a_result_or_one_message(bundle, data):
    members = read_members(bundle)
    name = data.draw(st.sampled_from([name for name in members if name.endswith(".json")]))
    inner = document = json.loads(members[name])
    while True:
        key = data.draw(st.sampled_from(list(inner) if isinstance(inner, dict) else range(len(inner))))
        if not (isinstance(inner[key], dict | list) and inner[key]):
            break
        inner = inner[key]
    inner[key] = data.draw(st.sampled_from([None, -1, 1e308, "", "x", [], {}, [[]], True]))
    try:
        assert "We used" in use(repack(bundle, {name: json.dumps(document)}))[2]
    except UserError as error:
        assert "\n" not in str(error)


def test_a_plugins_source_is_what_ran_with_the_files_that_it_imports(tmp_path, monkeypatch):
    files = {"ward.py": PLUGIN, "ward_tools/__init__.py": "\n", "ward_tools/sizes.py": "SMOOTHING = 0.1\n"}
    (tmp_path / "ward_tools").mkdir()
    for name, text in (files | {"private.py": "notes = 1\n"}).items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(sys, "path", list(sys.path))
    load_plugin(tmp_path / "ward.py")
    try:
        (tmp_path / "ward.py").write_text("edited = True\n")
        assert collect_sources(["baseline:ward_bayes"]) == files
        libraries = find_libraries(Plan(name="a", task="classify"), ["baseline:ward_bayes"])
        assert {"PyYAML", "scikit-learn", "joblib"} <= set(libraries)
    finally:
        unregister("ward_bayes")
