import io
import json
import os
import pty
import re
import signal
import subprocess
import sys

import numpy as np
import pytest
import typer
from rich.console import Console
from typer.testing import CliRunner

from orchestrator.cli.commands.monitor import register
from orchestrator.monitor import choices, strips
from orchestrator.monitor.blocks import Gap
from orchestrator.monitor.feeds import Feed
from orchestrator.monitor.outlets import format_time
from orchestrator.monitor.session import Targets, run_monitor
from orchestrator.monitor.summary import Summary
from orchestrator.monitor.view import LiveView
from tests.orchestrator.support import PATIENCE, environment
from tests.workers.ecg.faults import add_noise
from tests.workers.ecg.streams import loosen, make_ecg
from workers.errors import UserError
from workers.tasks.anomaly.monitor import Monitor, save_anomaly_model
from workers.tasks.anomaly.settings import AnomalySettings

FS = 250.0
QUICK = ("--fs", FS, "--set", "warmup=20")
SIGNAL = loosen(make_ecg(90, FS)[0], FS, "zero", 50, 56).astype(np.float64).round(3)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("ECGSWARM_HOME", raising=False)
    monkeypatch.delenv("ECGSWARM_WEBHOOK", raising=False)
    write("ecg.csv", SIGNAL)


def write(name, samples):
    np.savetxt(name, samples, "%.3f", header="ECG (mV)", comments="")


def monitor(*arguments):
    app = typer.Typer()
    register(app)
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return [json.loads(line) for line in result.stdout.splitlines()], result.stderr


def show_view(samples):
    settings, screen = AnomalySettings(warmup=20), io.StringIO()
    summary, events = Summary(FS, 0), Monitor(settings, FS).push(samples)
    view = LiveView("[red]x\x1b", settings, summary, Console(file=screen, width=100))
    for outlet in (summary, view):
        outlet.take(samples, events)
    view.close()
    return screen.getvalue()


def test_a_file_gives_lines_a_report_and_posts(hook, tmp_path):
    (tmp_path / "ecg.csv").rename("<b>&.csv")
    events, _ = monitor("<b>&.csv", *QUICK, "--webhook", hook.address)
    alerts = [event for event in events if event.get("alert")]
    assert len(alerts) > 3 and [event["event"] for event in events].count("no_signal") == 1
    assert hook.bodies == [event | {"source": "<b>&"} for event in events if event.get("alert", True)]
    assert set(alerts[0]) == {
        "event",
        "beat",
        "time",
        "score",
        "alert",
        "status",
        "rr",
        "intervals",
        "out_of_range",
    }
    (page,) = (path.read_text() for path in tmp_path.glob(".ecgswarm/monitor/*.html"))
    assert page.count('class="alert"') >= len(alerts) and "No signal" in page
    assert all(f"<td>{format_time(alert['time'])}</td>" in page for alert in alerts)
    assert "&lt;b&gt;&amp;" in page and "<b>" not in page and "://" not in page


def test_noise_is_told_in_the_lines_the_summary_the_report_and_the_view(hook, tmp_path):
    noisy = add_noise(SIGNAL, FS, 25, 42, 0.25)
    write("noisy.csv", noisy)
    events, told = monitor("noisy.csv", *QUICK, "--webhook", hook.address, "-o", "page.html")
    (notice,) = (event for event in events if event["event"] == "noisy")
    assert notice | {"source": "noisy"} in hook.bodies
    assert f"{sum(event.get('status') == 'noisy' for event in events)} beats too noisy to judge" in told
    assert (
        f"<td>{format_time(notice['time'])}</td>"
        in (tmp_path / "page.html").read_text().split("Noisy sig")[1]
    )
    assert "NOISY" in show_view(noisy[: 40 * 250])


def test_a_state_keeps_the_checks_that_it_began_with():
    monitor("ecg.csv", "--fs", FS, "--set", "signal_checks=false", "--state", "state")
    write("more.csv", SIGNAL[:5000])
    assert monitor("more.csv", "--fs", FS, "--settings", "anomaly", "--state", "state")[0]
    with pytest.raises(UserError, match="made with signal_checks=False"):
        monitor("more.csv", "--set", "signal_checks=true", "--state", "state")


def test_a_long_report_keeps_the_highest_scores(monkeypatch, tmp_path):
    monkeypatch.setattr(strips, "MAX_STRIPS", 1)
    events, _ = monitor("ecg.csv", *QUICK, "--report", "page.html")
    page, top = (tmp_path / "page.html").read_text(), max(e["score"] for e in events if e.get("alert"))
    assert page.count('class="strip"') == 1 and f"<td>{top:.2f}</td>" in page and "highest scores" in page


def test_a_state_joins_files_and_skips_what_it_has_had():
    whole, _ = monitor("ecg.csv", *QUICK)
    write("first.csv", SIGNAL[:9001])
    write("second.csv", SIGNAL[9001:])
    first, _ = monitor("first.csv", *QUICK, "--state", "state")
    again, told = monitor("first.csv", "--state", "state")
    second, _ = monitor("second.csv", "--state", "state")
    assert again == [] and "already" in told
    assert first + second == whole[: len(first + second)] and len(whole) - len(first + second) <= 1
    with pytest.raises(UserError, match="made with cells=1"):
        monitor("second.csv", "--state", "state", "--set", "cells=2")
    with pytest.raises(UserError, match="at 250 Hz, not 500"):
        monitor("second.csv", "--state", "state", "--fs", 500)


def test_settings_come_from_a_sweep_file_or_a_model(tmp_path):
    (tmp_path / "best.yaml").write_text("task: anomaly\ndata: gone\ndefaults: {warmup: 20, shape_gain: 2}\n")
    save_anomaly_model(tmp_path / "model", AnomalySettings(warmup=20, shape_gain=2))
    pinned, _ = monitor("ecg.csv", *QUICK, "--set", "shape_gain=2")
    assert pinned != monitor("ecg.csv", *QUICK)[0]
    assert pinned == monitor("ecg.csv", "--fs", FS, "--settings", "best.yaml")[0]
    assert pinned == monitor("ecg.csv", "--fs", FS, "--model", "model", "--speed", 1000)[0]


def test_the_setting_that_the_help_suggests_is_accepted():
    app = typer.Typer()
    register(app)
    (example,) = set(re.findall(r"[a-z_]+=\w+", CliRunner().invoke(app, ["--help"]).stdout))
    assert monitor("ecg.csv", "--fs", FS, "--set", example, "--no-report")[0]


def test_a_stream_within_the_warm_up_says_so(tmp_path):
    write("short.csv", SIGNAL[:5000])
    assert "ended within the warm-up" in monitor("short.csv", "--fs", FS, "--no-report")[1]
    assert not (tmp_path / ".ecgswarm").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-", "--fs"),
        ("- --fs 5", "outside the limits"),
        ("- --fs 250 --speed 2", "--speed is for a recording"),
        ("- --fs 250 --patience 0", "--patience should be"),
        ("ecg.csv --fs 250 --ignore-times", "for standard input"),
        ("ecg.csv --fs 250 --speed 0", "--speed should be"),
        ("ecg.csv --fs 250 --set treshold=1", "Did you mean 'threshold'"),
        ("ecg.csv --fs 250 --set false_alarms=0.1", "labelled recordings"),
        ("ecg.csv --fs 250 --set shuffle=true", "whole recording"),
        ("ecg.csv --fs 250 --settings identify", "task 'identify'"),
        ("ecg.csv --fs 250 --webhook file:///x", "starts with http"),
        ("ecg.csv --fs 250 --report ecg.csv", "ends in .html"),
        ("ecg.csv --fs 250 --state ecg.csv", "not an ecgswarm monitor state"),
        ("ecg.csv --fs 250 --state ecg.csv/state", "not a folder"),
        ("ecg.csv --fs 250 --state new --set engine=htm.core", "cannot save"),
    ],
)
def test_a_mistake_is_explained_and_harms_no_file(arguments, message, tmp_path):
    before = (tmp_path / "ecg.csv").read_bytes()
    with pytest.raises(UserError, match=message):
        monitor(*arguments.split())
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_standard_input_is_scored_as_it_arrives_and_ctrl_c_loses_nothing(tmp_path):
    expected = [event for event in monitor("ecg.csv", *QUICK)[0] if event["time"] < 29]
    command = [sys.executable, "-m", "orchestrator", "monitor", "-", *map(str, QUICK)]
    command += ["--gain", "1000", "--state", "state", "--report", "page.html"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=environment(tmp_path), text=True, **pipes) as process:
        process.stdin.write("".join(f"{1000 * value:.0f}\n" for value in SIGNAL[: 30 * 250]))
        process.stdin.flush()
        assert [json.loads(process.stdout.readline()) for _ in expected] == expected
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 0
    assert Monitor.load(tmp_path / "state").beats >= len(expected)
    assert "standard input" in (tmp_path / "page.html").read_text()


def test_a_silent_sensor_is_reported_and_a_closed_terminal_loses_nothing(tmp_path):
    command = [sys.executable, "-m", "orchestrator", "monitor", "-", *map(str, QUICK)]
    command += ["--patience", "1.5", "--state", "state", "--report", "page.html"]
    window, terminal = pty.openpty()
    pipes = {"stdin": subprocess.PIPE, "stdout": terminal, "stderr": terminal}
    variables = environment(tmp_path, TERM="xterm")
    with subprocess.Popen(command, env=variables, text=True, **pipes) as process:
        os.close(terminal)
        process.stdin.write("".join(f"{value:.3f}\n" for value in SIGNAL[: 30 * 250]))
        process.stdin.flush()
        screen = b""
        while b"NO SIGNAL" not in screen:
            screen += os.read(window, 4096)
        with pytest.raises(UserError, match="in use by another monitor"):
            monitor("ecg.csv", *QUICK, "--state", "state")
        os.close(window)
        process.send_signal(signal.SIGHUP)
        assert process.wait(PATIENCE) == 0
    assert Monitor.load(tmp_path / "state").received >= 31.5 * FS
    assert "No signal" in (tmp_path / "page.html").read_text()


def test_a_state_that_was_saved_since_it_was_loaded_is_not_replaced(tmp_path):
    stamp = choices.stamp_state(tmp_path / "state")
    monitor("ecg.csv", *QUICK, "--state", "state")
    with pytest.raises(UserError, match="another monitor"), choices.keep_state(tmp_path / "state", stamp):
        pass


def test_a_full_disk_under_the_lines_is_named_after_the_state_is_saved(tmp_path, monkeypatch):
    feed = Feed("ecg", "II", FS, "", lambda start: iter([SIGNAL]))
    with open("/dev/full", "w") as full, pytest.raises(UserError, match="No space left"):  # noqa: PTH123
        monkeypatch.setattr(sys, "stdout", full)
        run_monitor(Monitor(AnomalySettings(), FS), feed, Targets(state=tmp_path / "state"))
    assert Monitor.load(tmp_path / "state").received == len(SIGNAL)


def test_a_gap_of_weeks_only_moves_the_later_times_even_across_a_state(tmp_path, capsys):
    def stream(monitor, *blocks):
        feed = Feed("ecg", "II", FS, "", lambda start: iter(blocks))
        run_monitor(monitor, feed, Targets(state=tmp_path / "state", report=tmp_path / "page.html"))
        return [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    settings, weeks = AnomalySettings(warmup=20), 29 * 86_400
    short = stream(Monitor(settings, FS), SIGNAL[:9000], np.full(200 * 250, np.nan), SIGNAL[9000:])
    long = stream(Monitor(settings, FS), SIGNAL[:9000], Gap((200 + weeks) * 250), SIGNAL[9000:11000])
    long += stream(Monitor.load(tmp_path / "state"), SIGNAL[11000:])
    assert long == [one | {"time": round(one["time"] + weeks * (one["time"] > 200), 6)} for one in short]
    assert 'class="alert"' in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("seconds", "shown"), [(0, "waiting"), (10, "learning"), (55, "NO SIGNAL"), (90, "alert, score")]
)
def test_the_live_view_shows_the_state_and_keeps_text_as_text(seconds, shown):
    screen = show_view(SIGNAL[: seconds * 250])
    assert shown in screen and "[red]x\\x1b" in screen
