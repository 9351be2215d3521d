import io

import numpy as np
import pytest
from rich.console import Console

import ecgswarm
from orchestrator.monitor.events import EpisodeStart
from orchestrator.monitor.outlets import format_time
from orchestrator.monitor.summary import Episodes, Summary
from orchestrator.monitor.view import LiveView
from tests.orchestrator.monitor.test_monitor_command import monitor, write
from tests.workers.ecg.faults import add_noise
from workers.ecg.sources.synthetic import SyntheticSource
from workers.errors import UserError
from workers.files import Bundle
from workers.tasks.anomaly.settings import AnomalySettings
from workers.tasks.upgrades import VERSION

FS = 250
QUIET = ("--fs", FS, "--no-report")


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rhythm")
    data = "synthetic:subjects=4,recordings=1,seconds=300,af=0.4"
    ecgswarm.run("rhythm", data=data, settings={"augment": False}, save=folder / "model", home=folder)
    return folder / "model"


@pytest.fixture(scope="module")
def samples():
    """A stranger with episodes, noise and a gap."""
    recording = SyntheticSource(subjects=1, recordings=1, seconds=600, af=0.4, seed=5).load(0)
    signal = add_noise(recording.signal[0, ::2].astype(np.float64), FS, 25, 42, 0.25)
    signal[200 * FS : 204 * FS] = np.nan
    return signal


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, samples):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("ECGSWARM_WEBHOOK", raising=False)
    write("ecg.csv", samples)


def pick(events, *kinds):
    return [event for event in events if event["event"] in kinds]


def test_scores_and_episodes_are_those_found_offline_and_reach_every_outlet(model, hook, tmp_path):
    found = ecgswarm.load_model(model).find("ecg.csv", fs=FS)
    events, told = monitor("ecg.csv", "--fs", FS, "--model", model, "--webhook", hook.address, "-o", "p.html")
    scores, starts, ends = (pick(events, kind) for kind in ("rhythm", "episode_start", "episode_end"))
    assert [one["score"] for one in scores] == found.scores.tolist()
    assert [(one["beat"], one["time"]) for one in scores] == [
        (b["beat"], b["time"]) for b in pick(events, "beat")
    ]
    assert [(one["start"], one["time"], one["rhythm"]) for one in ends] == found.episodes != []
    assert [one["time"] for one in starts] == [one["start"] for one in ends]
    assert pick(events, "beat", "noisy", "no_signal") == monitor("ecg.csv", *QUIET)[0]

    changes = pick(events, "episode_start", "episode_end")
    assert pick(hook.bodies, "rhythm", "episode_start", "episode_end") == [
        e | {"source": "ecg"} for e in changes
    ]
    assert f"AFIB: {len(ends)} episode(s)" in told and "synthetic" in told
    listed = (tmp_path / "p.html").read_text().split("Episodes of AFIB")[1].split("<h2>")[0]
    assert all(format_time(one["time"]) in listed for one in changes)


def test_a_state_carries_the_model_and_an_open_episode_on(model, samples, tmp_path):
    whole, _ = monitor("ecg.csv", *QUIET, "--model", model, "--state", "whole")
    start = pick(whole, "episode_start")[0]["time"]
    cuts = [3 * FS, round((start + 20) * FS), round((start + 55) * FS)]
    joined, summaries = [], []
    for number, part in enumerate(np.split(samples, cuts)):
        write("part.csv", part)
        given = ("--model", model) if number in (0, 2) else ()
        events, told = monitor("part.csv", "--fs", FS, *given, "--state", "state", "-o", "p.html")
        joined, summaries = joined + events, [*summaries, told]
    assert joined == whole
    assert f"since {format_time(start)} has not ended" in summaries[2]
    assert f"<td>{format_time(start)}</td>" in (tmp_path / "p.html").read_text()


def test_a_state_may_gain_a_rhythm_model_but_not_change_it(model, samples, tmp_path):
    write("first.csv", samples[: 20 * FS])
    write("second.csv", samples[20 * FS : 60 * FS])
    monitor("first.csv", *QUIET, "--state", "state")
    events, _ = monitor("second.csv", *QUIET, "--state", "state", "--model", model)
    assert pick(events, "rhythm")[0]["beat"] == pick(events, "beat")[0]["beat"] > 1

    other = Bundle.load(model, "rhythm model", VERSION)
    other.header["threshold"] /= 2
    other.save(tmp_path / "other")
    with pytest.raises(UserError, match="holds another rhythm model"):
        monitor("first.csv", *QUIET, "--state", "state", "--model", "other")
    with pytest.raises(UserError, match="needs signal_checks=true"):
        monitor("first.csv", *QUIET, "--model", model, "--set", "signal_checks=false")

    state = Bundle.load(tmp_path / "state", "monitor state", VERSION)
    del state.arrays["rhythm/stream/waiting"]
    state.save(tmp_path / "state")
    with pytest.raises(UserError, match="state is damaged"):
        monitor("first.csv", *QUIET, "--state", "state")


def test_the_view_shows_an_episode_while_it_lasts():
    summary, screen = Summary(FS, 0, Episodes("AFIB", None)), io.StringIO()
    view = LiveView("ecg", AnomalySettings(), summary, Console(file=screen, width=100))
    for outlet in (summary, view):
        outlet.take(np.zeros(10), [EpisodeStart(61.0, "AFIB")])
    view.close()
    assert "AFIB: an episode since 0:01:01.0" in screen.getvalue() and "AFIB starts" in screen.getvalue()
