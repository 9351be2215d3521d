"""Opening a saved model of any kind."""

import json
import pkgutil
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from workers.errors import UserError, explain_os_errors

_MOST_HEADER_BYTES = 2**26

# By the kind that a file states: what opens it, given its path. Each model has `answer`.
_OPENERS = {
    "identification model": "identify.model:load_identifier",
    "classification model": "classify.model:load_classifier",
    "anomaly model": "anomaly.detector:load_detector",
    "rhythm model": "rhythm.model:load_rhythm_model",
    "task model": "core.classifier.example_model:ExampleModel",
    "recording model": "core.classifier.recording_model:RecordingModel",
}


def load_model(path: str | Path) -> Any:
    """Open what `save=` or `--save` wrote: an `Identifier`, a `BeatClassifier`, or another task's model.

    A model holds arrays and names, never code. If it uses your own encoder or task, register that first.
    """
    file = Path(path).expanduser()
    kind = read_kind(file)
    if kind not in _OPENERS:
        raise UserError(f"{file} is of the kind '{kind:.60}', which is no model that this release can apply.")
    return pkgutil.resolve_name(f"{__package__}.{_OPENERS[kind]}")(file)


def read_kind(path: Path) -> str:
    with (
        explain_os_errors(f"read {path}"),
        path.open("rb") as file,
        suppress(Exception),
        zipfile.ZipFile(file) as archive,
        archive.open("header.json") as header,
    ):
        return str(json.loads(header.read(_MOST_HEADER_BYTES))["kind"])
    raise UserError(f"{path} is damaged, or is not an ecgswarm model. `ecgswarm run --save` writes one.")
