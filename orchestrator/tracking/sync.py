"""The one MLflow writer: a thread on the driver that sends the journal, so that no trial waits for MLflow."""

import threading
import time

from orchestrator.common.console import note, warn
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.experiments import check_artifacts
from orchestrator.tracking.failures import TrackingError
from orchestrator.tracking.journal import Journal
from orchestrator.tracking.records import SweepRecord
from orchestrator.tracking.writer import RunWriter
from workers.errors import UserError

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 10.0  # seconds between retries


class Recorder:
    def __init__(self, tracking: Tracking, sweep: SweepRecord, journal: Journal) -> None:
        """Raise UserError if MLflow could never take the results. An outage is waited out instead."""
        try:
            check_artifacts(tracking, sweep.plan.name)
        except TrackingError as error:
            if error.is_lasting:
                raise
        self._tracking, self._sweep, self._journal = tracking, sweep, journal
        self._writer: RunWriter | None = None
        self._news = threading.Event()
        self._status: str | None = None
        self._patience = 0.0
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)
        self._news.set()
        self._thread.start()

    def notify(self) -> None:
        """The journal has grown."""
        self._news.set()

    def close(self, status: str, patience: float) -> None:
        """Send the rest and end the parent run.

        Raise UserError after `patience` seconds without MLflow, or at once if waiting cannot help.
        """
        self._patience, self._status = patience, status
        self._news.set()
        self._thread.join()
        if isinstance(self._error, TrackingError):
            raise UserError(f"{self._error} The results that it lacks are safe in {self._journal.folder}.")
        if self._error:
            raise self._error

    def _work(self) -> None:
        pause, deadline = _FIRST_PAUSE, None
        while True:
            self._news.wait()
            self._news.clear()
            status = self._status
            try:
                self._send(status)
            except TrackingError as error:
                self._report(error)
                self._error = error
                if error.is_lasting:
                    if status:
                        return
                    continue  # The next trial's end brings the next try.
                if status:
                    deadline = deadline or time.monotonic() + self._patience
                    if time.monotonic() >= deadline:
                        return
                self._pause(pause, closing=status is not None)
                pause = min(2 * pause, _LONGEST_PAUSE)
                self._news.set()
            except Exception as error:  # `close` raises it in the main thread.
                self._error = error
                return
            else:
                if self._error:
                    note("MLflow is back, and has every result so far.")
                self._error, pause = None, _FIRST_PAUSE
                if status:
                    return

    def _report(self, error: TrackingError) -> None:
        """Warn of an error, unless the last try ended in one of its kind."""
        if isinstance(self._error, TrackingError) and self._error.is_lasting == error.is_lasting:
            return
        if error.is_lasting:
            warn(
                f"{error} Waiting will not help. The trials go on, and --resume sends them once it is mended."
            )
        else:
            warn(f"{error} Trying again; the results are kept meanwhile.")

    def _pause(self, seconds: float, closing: bool) -> None:
        """Wait before a retry, but not through the end of the sweep."""
        end = time.monotonic() + seconds
        while (closing or not self._status) and (left := end - time.monotonic()) > 0:
            self._news.wait(left)
            self._news.clear()

    def _send(self, status: str | None) -> None:
        writer, self._writer = self._writer, None  # After an error, the next try needs a new writer.
        if writer:
            try:
                self._send_with(writer, status)
                return
            except TrackingError as error:
                if not error.is_lasting:
                    raise
                # Someone may have deleted a run that this writer knows. A new writer makes it again.
        self._send_with(RunWriter(self._tracking, self._sweep, self._journal), status)

    def _send_with(self, writer: RunWriter, status: str | None) -> None:
        for number in sorted(set(self._journal.trials) - writer.logged):
            writer.log_trial(self._journal.trials[number])
        if status:
            writer.close(status)
        self._writer = writer
