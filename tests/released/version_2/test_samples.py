"""What commit dcb158c stored opens with today's code, and gives that commit's answers."""

from functools import partial

import pytest

from orchestrator.spec.loader import load_plan
from orchestrator.spec.validation import build_settings
from tests.released import support
from tests.released.cases import TASKS
from tests.released.support import SAMPLES_2, ask, read_table, rounds_alike, run_process
from tests.released.test_samples_servers import drop_run_ids, list_trials
from tests.released.version_2 import cases
from workers.tasks import load_task

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("samples")]

released = partial(support.released, samples=SAMPLES_2)
assert_holds = partial(support.assert_holds, samples=SAMPLES_2)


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
    if not rounds_alike(SAMPLES_2):
        assert now.keys() >= {"matched", "differences"}
        for key in ("matched", "exact", "headline_matched", "differences", "beyond_rounding"):
            del then[key]
    assert_holds(now, then)


@pytest.mark.parametrize("task", TASKS)
def test_a_file_of_version_2_keeps_every_default_that_it_had(task):
    """If this fails, a default has changed. Put its old value into the settings' `version_2_defaults`."""
    settings = build_settings(load_task(task), load_plan(f"{task}.yaml").defaults)
    defaults = {row["name"]: row["default"] for row in released(f"settings {task}")["settings"]}
    assert {name: getattr(settings, name) for name in defaults} == defaults
    assert defaults.keys() <= {row["name"] for row in ask(f"settings {task}")["settings"]}


def test_python_gives_the_released_answers():
    assert_holds(cases.ask_python(), released("python"))


def test_the_tables_hold_the_released_rows():
    assert_holds(read_table(ask(cases.CLASSIFY)["csv"]), released("classified beats"))
    ask("report old-classify --csv trials.csv")
    assert_holds(read_table("trials.csv"), released("trials table"))


def test_an_unfinished_search_goes_on_as_the_release_would_have():
    results = ask(f"{cases.UNFINISHED} --resume", run_process)

    assert_holds(results, released("resumed"), values=False)
    assert (results["trials"], results["run_id"]) == (6, released("resumed")["run_id"])
    trials = list_trials(ask("export unfinished --top 6")["configurations"])
    assert_holds(trials, drop_run_ids(list_trials(released("resumed trials")["configurations"])))
