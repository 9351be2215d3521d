"""A saved anomaly model, applied to whole recordings."""

from pathlib import Path
from typing import TYPE_CHECKING

from workers.ecg.io.path_or_recording import take_recording
from workers.ecg.leads import choose_lead
from workers.ecg.recording import Recording
from workers.ecg.streaming.intervals import INTERVALS
from workers.ecg.streaming.stream import cut_blocks
from workers.tasks.anomaly.monitor import Beat, Monitor, load_anomaly_model
from workers.tasks.anomaly.settings import AnomalySettings
from workers.tasks.anomaly.tracing import trace_codes
from workers.tasks.core.answers import Answer, format_csv
from workers.tasks.core.codes import RecordingCodes

if TYPE_CHECKING:
    import pandas as pd


class AnomalyDetector:
    """An anomaly model: settings and a threshold. Each recording gets a fresh HTM that learns as it goes."""

    def __init__(self, settings: AnomalySettings) -> None:
        self._settings = settings

    @property
    def threshold(self) -> float:
        """The score from which a beat raises an alert."""
        return self._settings.threshold

    def score(
        self, recording: Recording | str | Path, *, fs: float | None = None, lead: str | None = None
    ) -> "pd.DataFrame":
        """Return a row for each beat, with the numbers that `ecgswarm monitor` gives.

        `time` is in seconds, and `rr` and the other intervals in ms. `fs` is the rate in Hz of a file that
        states none.
        """
        import pandas as pd

        lead = lead or self._settings.lead
        opened = take_recording(recording, fs, [lead])
        monitor = Monitor(self._settings, opened.fs)
        blocks = cut_blocks(opened.signal[choose_lead(opened, lead)], opened.fs)
        events = [event for block in blocks for event in monitor.push(block)] + monitor.finish()
        rows = [vars(event) | event.intervals for event in events if isinstance(event, Beat)]
        return pd.DataFrame(rows, columns=["beat", "time", "score", "alert", "status", "rr", *INTERVALS])

    def codes(
        self, recording: Recording | str | Path, *, fs: float | None = None, lead: str | None = None
    ) -> RecordingCodes:
        """Return the active columns of each beat that the HTM sees, which a noisy one is not."""
        lead = lead or self._settings.lead
        opened = take_recording(recording, fs, [lead])
        return trace_codes(self._settings, opened.signal[choose_lead(opened, lead)], opened.fs)

    def answer(
        self, recording: Recording | str | Path, *, fs: float | None = None, lead: str | None = None
    ) -> Answer:
        """Return what `ecgswarm predict` prints and writes."""
        opened = take_recording(recording, fs, [lead or self._settings.lead])
        beats = self.score(opened, lead=lead)
        alerts = beats["time"][beats["alert"].astype(bool)].tolist()
        judged = int((beats["status"] == "ok").sum())
        warnings = list(opened.warnings)
        if not judged:
            warnings.append(
                f"None of its {len(beats)} beats was judged. The HTM first learns {self._settings.warmup}, "
                "and passes over noisy ones."
            )
        return Answer(
            summary={"beats": len(beats), "judged": judged, "alerts": len(alerts)},
            details={"alert_times": alerts, "threshold": self.threshold},
            files={"scores.csv": format_csv(list(beats.columns), beats.itertuples(index=False))},
            warnings=warnings,
        )


def load_detector(path: Path) -> AnomalyDetector:
    return AnomalyDetector(load_anomaly_model(path))
