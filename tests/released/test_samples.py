"""What the release stored opens with today's code, and gives the release's answers."""

from dataclasses import asdict

import pytest

import ecgswarm
from tests.released import cases
from tests.released.support import ask, assert_holds, read_table, released, rounds_alike

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("samples")]


@pytest.mark.parametrize("command", cases.SAME_VALUES)
def test_a_command_gives_the_released_answer(command):
    assert_holds(ask(command), released(command))


@pytest.mark.parametrize("command", cases.SAME_KEYS)
def test_a_command_keeps_its_json_keys(command):
    assert_holds(ask(command), released(command), values=False)


@pytest.mark.parametrize("name", cases.RERUNS)
def test_a_released_trial_repeats(name):
    now, then = ask(f"rerun {name}"), dict(released(f"rerun {name}"))
    assert then["matched"]
    if not rounds_alike():
        assert now.keys() >= {"matched", "differences"}
        del then["matched"], then["differences"]
    assert_holds(now, then)


def test_the_report_holds_the_released_trials(samples):
    ask("report finished --out page.html --csv trials.csv")
    assert_holds(read_table("trials.csv"), released("trials table"))
    assert "finished" in (samples / "page.html").read_text()


def test_the_classify_model_labels_each_beat_as_it_did():
    assert_holds(read_table(ask(cases.CLASSIFY)["csv"]), released("classified beats"))


def test_a_released_model_can_be_changed_and_saved():
    ask("enrol identify.model first.csv --subject Ann --fs 250")
    assert ask("identify identify.model second.csv --fs 250")["candidates"][0]["subject"] == "Ann"
    assert ask("identify identify.model person.csv --fs 250")["candidates"][0]["subject"] == "synthetic_00001"


def test_python_runs_a_released_sweep_file(samples):
    metrics = ecgswarm.run(
        "identify.yaml", data=cases.DATA["identify"], settings={"seed": 0}, save="new.model", home=samples
    )
    assert_holds(metrics, released("run identify.yaml --home new"))
    assert len(ecgswarm.load_model("new.model").subjects) == 10


def test_python_uses_a_released_model():
    found = ecgswarm.load_model("identify.model").identify("person.csv", fs=250)
    assert isinstance(found, ecgswarm.Identification)
    assert isinstance(found.candidates[0], ecgswarm.Candidate)
    answer = asdict(found) | {"unknown": found.subject is None, "warnings": list(found.warnings)}
    answer["candidates"] = list(answer["candidates"])
    assert_holds(answer, released("identify identify.model person.csv --fs 250"))
    with pytest.raises(ecgswarm.UserError):
        ecgswarm.load_model("person.csv")
    assert isinstance(ecgswarm.load_model("classify.model"), ecgswarm.BeatClassifier)
    assert isinstance(ecgswarm.load_model("anomaly.model"), ecgswarm.AnomalyDetector)
