"""Registering parts, and sending them to a process that lacks their files."""

import shutil
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.pipeline import make_pipeline

from orchestrator.spec.loader import load_plan
from workers.errors import UserError
from workers.plugins.parts import Baseline, Encoder, Reader, explain_plugin_failure
from workers.plugins.registry import (
    all_parts,
    describe_changes,
    find_part,
    load_plugin,
    register_baseline,
    register_encoder,
    register_reader,
    unregister,
)
from workers.plugins.transport import pack_parts
from workers.tasks import load_task, register_task

BEATS = np.ones((2, 1, 384), np.float32)
SUBCLASS = """
from workers.tasks import load_task
class Mine(type(load_task("identify"))):
    objective = "my own"
TASK = Mine()
"""


def install(folder, monkeypatch, module, source, entry_points):
    """Make `folder` look like an installed package."""
    info = folder / f"{module}-0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 0\n")
    (info / "entry_points.txt").write_text(entry_points)
    (folder / f"{module}.py").write_text(source)
    monkeypatch.syspath_prepend(folder)


def ask_another_process(parcel, expression):
    code = (
        "import sys; from workers.plugins import registry, transport; "
        f"transport.unpack_parts(sys.stdin.buffer.read()); parts = registry.all_parts(); print({expression})"
    )
    done = subprocess.run([sys.executable, "-c", code], input=parcel, capture_output=True)
    return (done.stdout + done.stderr).decode().strip()


def test_a_baseline_is_built_afresh_and_seeded():
    register_baseline("forest", make_pipeline(RandomForestClassifier(2)).fit([[0], [1]], [0, 1]))
    (forest,) = find_part(Baseline, "forest").build()
    assert (forest.n_estimators, forest.random_state, hasattr(forest, "classes_")) == (2, 0, False)


def test_an_encoder_gets_its_settings_and_cannot_spoil_the_beats():
    def measure(beats, step=4, gain: float = 1):
        beats *= gain
        return beats[:, 0, ::step]

    register_encoder("mine", measure)
    part = find_part(Encoder, "mine")
    values = part.bind({"mine.gain": 0.5, "other.step": 1})(BEATS)
    assert (values.shape, values.max(), BEATS.min()) == ((2, 96, 1), 0.5, 1)
    assert [type(value) for value in part.defaults.values()] == [int, float]
    with pytest.raises(UserError, match=r"no setting 'gian'. Did you mean 'gain'"):
        part.bind({"mine.gian": 2})


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        (lambda beats: beats[:, 0, 0], r"returned \(2,\)"),
        (lambda beats: beats[0], r"returned \(1, 384\)"),
        (lambda beats: beats * np.nan, "NaN"),
        (lambda beats: beats[:, 5], "The encoder 'mine' failed at line .* IndexError"),
    ],
)
def test_a_wrong_encoder_is_named(measure, words):
    register_encoder("mine", measure)
    with pytest.raises(UserError, match=words):
        find_part(Encoder, "mine").bind({})(BEATS)


@pytest.mark.parametrize(
    ("register", "words"),
    [
        (lambda: register_baseline("a", RandomForestClassifier), "Give an instance"),
        (lambda: register_baseline("a", object()), "no method 'fit'"),
        (lambda: register_baseline("a.b", RandomForestClassifier()), "a letter first"),
        (lambda: register_encoder("scalar", np.tanh), "built-in"),
        (lambda: register_encoder("a", lambda beats, width: beats), "'width' .* needs a default"),
        (lambda: register_reader("a", print, suffixes=[]), "needs the suffixes"),
        (lambda: register_task("identify", load_task("identify")), "name of a built-in"),
        (lambda: register_task("a", object()), "derived from"),
        (lambda: unregister("a"), "No part"),
    ],
)
def test_a_wrong_part_is_refused(register, words):
    with pytest.raises(UserError, match=words):
        register()
    assert not all_parts()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (None, "Cannot read the plug-in"),
        ("x = 1", "registers nothing"),
        ("\nimport absent_module", "failed at line 2 of mine.py: ModuleNotFoundError"),
        ("def (", "SyntaxError.*line 1"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, text, words):
    if text:
        (tmp_path / "mine.py").write_text(text)
    with pytest.raises(UserError, match=words):
        load_plugin(tmp_path / "mine.py")


def test_a_missing_or_changed_part_is_named():
    register_encoder("mine", lambda beats: beats)
    recorded = {part.key: part.code for part in all_parts()}
    assert describe_changes(recorded) == []
    register_encoder("mine", lambda beats: -beats)
    assert "encoder 'mine' has changed" in describe_changes(recorded)[0]
    unregister("mine")
    assert "encoder 'mine' is missing" in describe_changes(recorded)[0]


def test_a_file_travels_with_the_files_that_it_imports(tmp_path):
    (tmp_path / "code").mkdir()
    (tmp_path / "code/my_helpers.py").write_text("def double(x):\n    return 2 * x")
    (tmp_path / "code/mine.py").write_text(
        "import ecgswarm, my_helpers\necgswarm.register_encoder('mine', lambda x: my_helpers.double(x))"
    )
    load_plugin(tmp_path / "code/mine.py")
    code, parcel = all_parts()[0].code, pack_parts()
    shutil.rmtree(tmp_path / "code")
    assert ask_another_process(parcel, "parts[0].measure(21), parts[0].code") == f"42 {code}"


def test_an_entry_point_registers_parts_which_travel_too(tmp_path, monkeypatch):
    source = "import ecgswarm\ndef read(path):\n    return 7\ndef register():\n"
    source += "    ecgswarm.register_reader('mine', read, suffixes='XYZ')"
    install(
        tmp_path / "site-packages",
        monkeypatch,
        "my_reader",
        source,
        "[ecgswarm.plugins]\nx = my_reader:register",
    )
    assert find_part(Reader, "mine").suffixes == (".xyz",)
    assert ask_another_process(pack_parts(), "parts[0].read('')") == "7"


def test_a_part_that_cannot_travel_is_named():
    lock = threading.Lock()
    register_encoder("mine", lambda beats: lock and beats)
    assert pack_parts(["encoder:other"]) == b""
    with pytest.raises(UserError, match="encoder 'mine' cannot be sent"):
        pack_parts()


def test_a_subclassed_task_that_keeps_its_name_runs_in_place_of_its_base(tmp_path, monkeypatch):
    install(tmp_path, monkeypatch, "my_subclass", SUBCLASS, "[ecgswarm.tasks]\nmine = my_subclass:TASK")
    plan = load_plan({"task": "mine"})
    assert (plan.task, load_task(plan.task).objective) == ("mine", "my own")
    assert load_task("identify").objective != "my own"


def test_an_entry_point_with_a_built_in_name_is_refused(tmp_path, monkeypatch):
    install(tmp_path, monkeypatch, "my_identify", SUBCLASS, "[ecgswarm.tasks]\nidentify = my_identify:TASK")
    with pytest.raises(UserError, match="which the package my_identify offers, has the name of a built-in"):
        load_task("identify")


def test_a_plug_in_that_exits_as_it_loads_has_failed(tmp_path, monkeypatch):
    (tmp_path / "quits.py").write_text("import sys\nsys.exit(0)")
    with pytest.raises(UserError, match=r"failed at line 2 of quits\.py: it called sys\.exit\(0\)"):
        load_plugin(tmp_path / "quits.py")
    install(
        tmp_path / "site", monkeypatch, "leaves", "raise SystemExit", "[ecgswarm.tasks]\nleaves = leaves:TASK"
    )
    with pytest.raises(UserError, match=r"The task 'leaves' .* called sys\.exit\(\)"):
        load_task("leaves")


def test_a_signal_s_handler_still_ends_the_process_from_inside_a_plug_in():
    before = signal.signal(signal.SIGUSR1, lambda *_: sys.exit(3))
    try:
        with pytest.raises(SystemExit), explain_plugin_failure("The encoder"):
            signal.raise_signal(signal.SIGUSR1)
    finally:
        signal.signal(signal.SIGUSR1, before)
