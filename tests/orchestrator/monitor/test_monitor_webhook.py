import numpy as np
import pytest

from orchestrator.monitor import webhook
from tests.orchestrator.support import wait_until
from workers.tasks.anomaly.monitor import NoSignal


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(webhook, "PAUSES", (0, 0))
    monkeypatch.setattr(webhook, "TIMEOUT", 120)
    monkeypatch.setattr(webhook, "GRACE", 120)


def post(outlet, *times):
    outlet.take(np.empty(0), [NoSignal(time) for time in times])


def test_retries_are_bounded_and_no_redirect_is_followed(hook, capsys):
    hook.statuses += [503, 429, 200, 500, 500, 500, 404, 307]
    outlet = webhook.Webhook(hook.address, "a stream")
    post(outlet, 1, 2, 3, 4, 5)
    outlet.close()
    assert [body["time"] for body in hook.bodies] == [1, 1, 1, 2, 2, 2, 3, 4, 5]
    told = capsys.readouterr().err
    assert "status 500" in told and "took 2 of 5" in told and "secret-path" not in told


def test_a_webhook_that_hangs_holds_nothing_up_and_the_oldest_are_dropped(hook, monkeypatch):
    monkeypatch.setattr(webhook, "WAITING", 3)
    hook.open.clear()
    outlet = webhook.Webhook(hook.address, "a stream")
    post(outlet, 0)
    wait_until(lambda: hook.bodies)
    post(outlet, *range(1, 50))
    assert outlet.delivered == 0
    hook.open.set()
    outlet.close()
    assert [body["time"] for body in hook.bodies] == [0, 47, 48, 49]


def test_the_end_does_not_wait_for_ever(hook, monkeypatch, capsys):
    monkeypatch.setattr(webhook, "GRACE", 0.1)
    hook.open.clear()
    outlet = webhook.Webhook(hook.address, "a stream")
    post(outlet, 1, 2)
    outlet.close()
    assert "took 0 of 2" in capsys.readouterr().err
