"""What a monitor tells as it goes: the interface, and JSON lines."""

import json
import sys
from abc import ABC, abstractmethod

import numpy as np

from orchestrator.monitor.events import Event, describe_event


class Outlet(ABC):
    @abstractmethod
    def take(self, samples: np.ndarray, events: list[Event]) -> None:
        """Receive a block of samples, and the events that it settled."""

    def close(self) -> None:  # noqa: B027
        """The stream has ended."""


class JsonLines(Outlet):
    def take(self, samples: np.ndarray, events: list[Event]) -> None:
        if events:
            sys.stdout.write("".join(f"{json.dumps(describe_event(event))}\n" for event in events))
            sys.stdout.flush()


def format_time(seconds: float) -> str:
    """Such as 1:02:03.4."""
    minutes, tenths = divmod(round(seconds * 10), 600)
    return f"{minutes // 60}:{minutes % 60:02d}:{tenths / 10:04.1f}"
