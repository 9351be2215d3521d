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
