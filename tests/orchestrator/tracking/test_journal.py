import json
import math

import pytest

from orchestrator.tracking.journal import Journal
from orchestrator.tracking.records import TrialRecord
from workers.errors import UserError
from workers.tasks.outcome import Headline, Outcome

TRIAL = TrialRecord(
    number=3,
    cell=0,
    configuration=2,
    params={"x": 0.1 + 0.2},
    settings={},
    status="finished",
    started=0,
    ended=1,
)


def test_a_trial_comes_back_exactly_from_strict_json(tmp_path):
    headline = Headline(metric="", held_out="", protocol="", value=math.nan, chance=0.5, baselines={})
    content = {"objective": 1 / 3, "metrics": {"eer": math.nan}, "headline": headline}
    Journal(tmp_path, "s").add(TRIAL, Outcome(**content, test=Outcome(**content)))
    [path] = tmp_path.glob("sweeps/s/trials/*")
    json.loads(path.read_text(), parse_constant=pytest.fail)

    journal = Journal(tmp_path, "s")
    journal.load()
    outcome, _ = journal.read_findings(3)
    assert (journal.trials, outcome.objective, outcome.metrics["eer"]) == ({3: TRIAL}, 1 / 3, None)
    assert math.isnan(outcome.headline.value)
    assert outcome.metrics["test"]["eer"] is None


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "damaged. Delete it"),
        ("[]", "damaged"),
        ('{"version": 1}', "damaged"),
        ('{"version": 4}', "Upgrade"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_named(tmp_path, content, message):
    Journal(tmp_path, "s").add(TRIAL)
    next(tmp_path.glob("sweeps/s/trials/*")).write_text(content)
    with pytest.raises(UserError, match=f"3.json.*{message}"):
        Journal(tmp_path, "s").load()


def test_no_flipped_bit_changes_a_trial(tmp_path):
    Journal(tmp_path, "s").add(TRIAL)
    [path] = tmp_path.glob("sweeps/s/trials/*")
    whole = path.read_bytes()
    for position, byte in enumerate(whole):
        path.write_bytes(whole[:position] + bytes([byte ^ 1 << position % 8]) + whole[position + 1 :])
        journal, damages = Journal(tmp_path, "s"), []
        journal.load(damages.append)
        assert journal.trials == ({} if damages else {3: TRIAL})


def test_a_file_without_a_sum_opens_and_a_damaged_one_is_set_aside(tmp_path, capsys):
    journal = Journal(tmp_path, "s")
    for number in (1, 2):
        journal.add(TRIAL.model_copy(update={"number": number}))
    old, damaged = sorted(tmp_path.glob("sweeps/s/trials/*"))
    old.write_text(json.dumps({k: v for k, v in json.loads(old.read_text()).items() if k != "checksum"}))
    damaged.write_text(damaged.read_text().replace("0.3", "0.2"))
    journal = Journal(tmp_path, "s")
    with journal.hold():
        assert list(journal.trials) == [1]
    assert damaged.with_suffix(".damaged").exists() and "fails its checksum" in capsys.readouterr().err
