"""Opening a saved model of any kind."""

import json
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from workers.ecg.io.path_or_recording import take_recording
from workers.ecg.leads import choose_lead
from workers.ecg.recording import Recording
from workers.ecg.streaming.intervals import INTERVALS
from workers.ecg.streaming.stream import cut_blocks
from workers.tasks.anomaly.monitor import Beat, Monitor, load_anomaly_model
from workers.tasks.anomaly.settings import AnomalySettings

if TYPE_CHECKING:
    import pandas as pd

_MOST_HEADER_BYTES = 2**26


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


def load_model(path: str | Path) -> Any:
    """Open what `save=` or `--save` wrote: an `Identifier`, a `BeatClassifier` or an `AnomalyDetector`.

    A model holds arrays and names, never code. If it uses your own encoder or task, register that first.
    """
    file = Path(path).expanduser()
    kind = _read_kind(file)
    if kind == "anomaly model":
        return AnomalyDetector(load_anomaly_model(file))
    if kind == "task model":
        from workers.tasks.core.classifier.example_model import ExampleModel

        return ExampleModel(file)
    if kind == "classification model":
        from workers.tasks.classify.model import load_classifier

        return load_classifier(file)
    from workers.tasks.identify.model import load_identifier

    return load_identifier(file)  # It also says what is wrong with a file that is no model.


def _read_kind(file: Path) -> object:
    with suppress(Exception), zipfile.ZipFile(file) as archive, archive.open("header.json") as header:
        return json.loads(header.read(_MOST_HEADER_BYTES))["kind"]
    return None
