"""Where results and data lie, by the same rules as on the command line."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from orchestrator.common.defaults import DEFAULT_HOME
from orchestrator.data.arrays import store_recordings
from orchestrator.data.locate import open_store
from orchestrator.tracking.client import Tracking
from workers.ecg.recording import Recording
from workers.errors import UserError

Data = str | Path | Recording | Iterable[Recording]


@dataclass(frozen=True, repr=False)  # The addresses may hold passwords.
class Places:
    home: Path
    store: str | None
    tracking_uri: str | None

    @classmethod
    def choose(
        cls, home: str | Path | None, store: str | Path | None = None, tracking_uri: str | None = None
    ) -> "Places":
        """An argument wins over its variable. Folders are made absolute, as a notebook may change folder."""
        folder = Path(home or os.environ.get("ECGSWARM_HOME") or DEFAULT_HOME).expanduser().resolve()
        address = str(store or os.environ.get("ECGSWARM_STORE") or "")
        if address and ":" not in address:
            address = str(Path(address).expanduser().resolve())
        return cls(folder, address or None, tracking_uri or os.environ.get("MLFLOW_TRACKING_URI") or None)

    def open_tracking(self) -> Tracking:
        return Tracking(self.home, self.tracking_uri)

    def name_data(self, data: Data | None) -> str | None:
        """Return what `--data` would be. Recordings in memory are stored first."""
        if data is None:
            return None
        if isinstance(data, str | Path):
            return str(data)
        if not (isinstance(data, Recording) or hasattr(data, "__iter__")):
            raise UserError(f"The data should be a path or a list of Recording, but is {data!r:.60}.")
        recordings = [data] if isinstance(data, Recording) else data
        return store_recordings(recordings, open_store(self.store, self.home))
