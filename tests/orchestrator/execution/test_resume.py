import pytest

from orchestrator.execution.driver import Setup, preview_sweep
from orchestrator.spec.loader import load_plan
from orchestrator.spec.plan import ShippedChanges
from orchestrator.tracking.journal import Journal
from tests.orchestrator.scripted import ScriptedSettings
from tests.orchestrator.support import write_sweep
from workers.errors import UserError

SPACE = {"x": {"low": 0, "high": 1}}


@pytest.fixture
def preview(scripted, tmp_path, monkeypatch):
    """Record a sweep of version 1, with another `y` and no `subjects`. Then return a way to go on."""
    file = write_sweep(tmp_path / "s.yaml", space=SPACE, search={"trials": 7, "concurrency": None})
    monkeypatch.setattr(ScriptedSettings, "version_1_defaults", {"subjects": 3})
    sweep = preview_sweep(load_plan(file), Setup(tmp_path))[0]
    settings = {name: value for name, value in sweep.settings.items() if name != "subjects"} | {"y": 0.25}
    Journal(tmp_path, "s").write_sweep(sweep.model_copy(update={"version": 1, "settings": settings}))

    def preview(content, is_shipped, resume=True, **options):
        write_sweep(file, **content)
        shipped = ShippedChanges(**options) if is_shipped else None
        plan = load_plan(file, **options).model_copy(update={"shipped": shipped})
        return preview_sweep(plan, Setup(tmp_path, resume=resume))[0]

    return preview


def test_a_changed_shipped_file_resumes_by_the_recorded_plan(preview):
    changed = {"defaults": {"n": 5}, "space": {"y": [0.1, 0.2]}, "search": {"trials": 3}}
    sweep = preview(changed, is_shipped=True)
    assert (list(sweep.plan.space), sweep.planned, sweep.plan.search.lag) == (["x"], 7, 4)
    assert [sweep.settings[name] for name in ("n", "y", "subjects")] == [1, 0.25, 3]
    assert preview(changed, is_shipped=True, trials=9).planned == 9
    with pytest.raises(UserError, match=r"defaults\.n: was 1, is now 2"):
        preview(changed, is_shipped=True, pins={"n": 2})


def test_the_users_own_file_keeps_its_old_defaults_but_may_not_change(preview):
    sweep = preview({"space": SPACE}, is_shipped=False)
    assert (sweep.settings["y"], sweep.settings["subjects"], sweep.plan.search.lag) == (0.25, 3, 4)
    with pytest.raises(UserError, match=r"defaults\.y: was 0.25, is now 0.3"):
        preview({"space": SPACE, "defaults": {"y": 0.3}}, is_shipped=False)
    with pytest.raises(
        UserError, match=r"search\.objective: was closeness to the peak, is now the setting y"
    ):
        preview({"space": SPACE, "search": {"objective": "height"}}, is_shipped=False)
    assert preview({"space": SPACE, "search": {"objective": "top1"}}, is_shipped=False).planned == 20


def test_without_resume_new_defaults_are_not_mixed_into_an_old_sweep(preview):
    with pytest.raises(UserError, match=r"(?s)defaults\.subjects: was 3, is now 2.*--resume continues it"):
        preview({"space": SPACE}, is_shipped=False, resume=False)
