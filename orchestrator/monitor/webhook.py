"""Posting alerts to the user's webhook, from a thread, so that a slow one never holds the stream up."""

import queue
import threading
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import requests

from orchestrator.common.console import note, warn
from orchestrator.monitor.events import Event, describe_event, is_news
from orchestrator.monitor.outlets import Outlet
from workers.errors import UserError

WAITING = 1000  # events; beyond that, the oldest is dropped
PAUSES = (0.5, 2.0)  # seconds before each further attempt
TIMEOUT = 5.0  # seconds, to connect and to be answered
GRACE = 10.0  # seconds that the end of a stream waits for what is left

_WORTH_RETRYING = (408, 429)


def check_webhook(address: str) -> None:
    """The address often holds a secret, so no message repeats it."""
    try:
        requests.Request("POST", address).prepare()
        usable = urlsplit(address).scheme in ("http", "https")
    except (requests.RequestException, ValueError):
        usable = False
    if not usable:
        raise UserError("--webhook needs a whole address that starts with http:// or https://.")


class Webhook(Outlet):
    def __init__(self, address: str, source: str) -> None:
        self.offered = self.delivered = 0
        self._address, self._source = address, source
        self._waiting = queue.Queue[dict[str, Any] | None]()
        self._given_up = threading.Event()
        self._warned = False
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def take(self, samples: np.ndarray, events: list[Event]) -> None:
        for event in filter(is_news, events):
            self.offered += 1
            self._waiting.put(describe_event(event) | {"source": self._source})
            if self._waiting.qsize() > WAITING:
                with suppress(queue.Empty):
                    self._waiting.get_nowait()

    def close(self) -> None:
        self._waiting.put(None)
        self._thread.join(GRACE)
        self._given_up.set()
        tell = note if self.delivered == self.offered else warn
        tell(f"The webhook took {self.delivered:,} of {self.offered:,} events.")

    def _work(self) -> None:
        with requests.Session() as session:
            while (body := self._waiting.get()) is not None and not self._given_up.is_set():
                problem = self._deliver(session, body)
                if problem is None:
                    self.delivered += 1
                elif not self._warned:
                    self._warned = True
                    warn(f"The webhook {problem}. The stream goes on.")

    def _deliver(self, session: requests.Session, body: dict[str, Any]) -> str | None:
        """Return what went wrong the last time, or None."""
        problem = "was not tried"
        for pause in (0, *PAUSES):
            if self._given_up.wait(pause):
                break
            try:
                # Its answer's body is never read, and a redirect would lead where the user did not name.
                with session.post(
                    self._address, json=body, timeout=TIMEOUT, allow_redirects=False, stream=True
                ) as answer:
                    status = answer.status_code
            except (OSError, ValueError) as error:  # the library's errors are of these kinds
                problem = f"cannot be reached ({type(error).__name__})"
                continue
            if status < 300:
                return None
            problem = f"answered with status {status}"
            if status < 500 and status not in _WORTH_RETRYING:
                break
        return problem
