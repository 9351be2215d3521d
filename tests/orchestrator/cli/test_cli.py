import json
import re

import numpy as np
import pytest
from typer.main import get_command

from orchestrator.cli import PURPOSES, build_app
from orchestrator.common.console import clean, format_table, print_json
from orchestrator.common.redaction import redact, remember_secrets
from tests.orchestrator.support import ecgswarm, invoke, write_sweep

HEAVY = {"numpy", "pydantic", "ray", "mlflow", "optuna", "numba", "pandas", "matplotlib"}


def list_heavy_imports(process):
    return HEAVY & set(re.findall(r"\| +(\w+)$", process.stderr, re.MULTILINE))


def test_help_loads_nothing_heavy(tmp_path):
    with ecgswarm(tmp_path, "--help", PYTHONPROFILEIMPORTTIME="1") as process:
        assert process.wait() == 0
    assert {"sweep", "run", "rerun", "ui", "export"} < set(process.stdout.split())
    assert list_heavy_imports(process) == set()


def test_run_prints_one_document_and_needs_neither_ray_nor_mlflow(tmp_path):
    write_sweep(tmp_path / "s.yaml", defaults={"x": 0.7}, space={"y": [0.9, 1]})
    with ecgswarm(
        tmp_path, "run", "s.yaml", "--set", "y=0.2", "--json", PYTHONPROFILEIMPORTTIME="1"
    ) as process:
        assert process.json()["top1"] == pytest.approx(1, abs=0.001)
    assert "NaN" not in process.stdout
    assert "synthetic" in process.stderr
    assert "numpy" in list_heavy_imports(process)
    assert not list_heavy_imports(process) & {"ray", "mlflow", "optuna"}


def test_a_mistake_exits_2_with_one_message(tmp_path):
    with ecgswarm(tmp_path, "sweep", "[/bold]\x1b[2J", "--json") as process:
        assert process.wait() == 2
    [message] = process.stderr.splitlines()
    assert message.startswith(r"Error: '[/bold]\x1b[2J' is neither a file nor a shipped sweep.")
    assert process.stdout == ""


def test_json_is_strict(capsys):
    print_json({"a": np.array([1.5, np.nan]), "b": (np.int64(2), float("inf"))})
    assert json.loads(capsys.readouterr().out) == {"a": [1.5, None], "b": [2, None]}


def test_a_table_keeps_text_whole_and_in_its_row():
    assert (
        format_table([("[red]a\nb", 0.123456), ("心電", None)], indent="") == "[red]a b  0.1235\n心電      -"
    )


@pytest.mark.parametrize(
    ("text", "masked"),
    [
        ("at mongodb://me:p@ss/word@db:27017/x now", "at mongodb://me:***@db:27017/x now"),
        ("https://t0ken@server/path", "https://***@server/path"),
        (
            "mongodb://db/?tlsCertificateKeyFilePassword=abc&w=1",
            "mongodb://db/?tlsCertificateKeyFilePassword=***&w=1",
        ),
        (
            "http://127.0.0.1:5000/#/runs and me@example.org",
            "http://127.0.0.1:5000/#/runs and me@example.org",
        ),
    ],
)
def test_secrets_in_addresses_are_masked(text, masked):
    assert redact(text) == masked


def test_known_secrets_are_masked_anywhere(monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", "0123456789abcdef")
    remember_secrets("postgresql://me:open%20sesame@db/x")
    assert clean("refused 'open sesame' and 0123456789abcdef") == "refused '***' and ***"


def test_help_groups_every_command_by_purpose():
    text = invoke("--help").stdout
    assert all(f"{purpose}:" in text for purpose in PURPOSES)
    assert "Other:" not in text


@pytest.mark.parametrize("name", [name for names in PURPOSES.values() for name in names])
def test_the_options_are_alike(name):
    spellings = {word for option in get_command(build_app()).commands[name].params for word in option.opts}
    if "--json" in spellings:
        assert "--home" in spellings
    if spellings & {"--out", "--to", "--report", "--plot", "--output"}:
        assert {"-o", "--output"} <= spellings
    if "--tracking-uri" in spellings:
        assert "--verbose" in spellings
    if "--strict" in spellings and name != "predict":  # It takes files and folders, and no manifest.
        assert "--manifest-columns" in spellings
    assert "[[" not in invoke(name, "--help").stdout
