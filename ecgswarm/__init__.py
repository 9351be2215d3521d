"""Experiments with Hierarchical Temporal Memory (HTM) on ECG. For research; this is not a medical device.

The public API is the names in `__all__`, and those of `ecgswarm.tasks`. Each is imported when it is first
used, so that `import ecgswarm` takes no time.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ecgswarm import _shadowing  # noqa: F401

if TYPE_CHECKING:
    from ecgswarm._classifier import HTMClassifier
    from ecgswarm._experiments import compare, results, run, sweep
    from ecgswarm._models import AnomalyDetector, load_model
    from ecgswarm._recordings import find_beats, read_recording, read_recordings
    from ecgswarm._results import FinishedTrial, Results
    from workers.ecg.recording import Recording
    from workers.errors import UserError
    from workers.htm.anomaly import AnomalyLikelihood
    from workers.htm.encoders import encode_image, encode_scalars
    from workers.htm.engines import make_memory, make_pooler
    from workers.htm.interface import MemoryConfig, PoolerConfig
    from workers.htm.sdr import pack, pack_sparse, unpack
    from workers.plugins.registry import (
        load_plugin,
        register_baseline,
        register_encoder,
        register_reader,
        unregister,
    )
    from workers.tasks import register_task
    from workers.tasks.classify.model import BeatClassifier, Classification
    from workers.tasks.identify.model import Candidate, Identification, Identifier

    __version__: str

_NAMES_BY_MODULE = {
    "ecgswarm._classifier": ["HTMClassifier"],
    "ecgswarm._experiments": ["compare", "results", "run", "sweep"],
    "ecgswarm._models": ["AnomalyDetector", "load_model"],
    "ecgswarm._recordings": ["find_beats", "read_recording", "read_recordings"],
    "ecgswarm._results": ["Results", "FinishedTrial"],
    "workers.ecg.recording": ["Recording"],
    "workers.errors": ["UserError"],
    "workers.htm.anomaly": ["AnomalyLikelihood"],
    "workers.htm.encoders": ["encode_image", "encode_scalars"],
    "workers.htm.engines": ["make_memory", "make_pooler"],
    "workers.htm.interface": ["MemoryConfig", "PoolerConfig"],
    "workers.htm.sdr": ["pack", "pack_sparse", "unpack"],
    "workers.plugins.registry": [
        "load_plugin",
        "register_baseline",
        "register_encoder",
        "register_reader",
        "unregister",
    ],
    "workers.tasks": ["register_task"],
    "workers.tasks.classify.model": ["BeatClassifier", "Classification"],
    "workers.tasks.identify.model": ["Candidate", "Identification", "Identifier"],
}
_MODULES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}

__all__ = [
    "AnomalyDetector",
    "AnomalyLikelihood",
    "BeatClassifier",
    "Candidate",
    "Classification",
    "FinishedTrial",
    "HTMClassifier",
    "Identification",
    "Identifier",
    "MemoryConfig",
    "PoolerConfig",
    "Recording",
    "Results",
    "UserError",
    "compare",
    "encode_image",
    "encode_scalars",
    "find_beats",
    "load_model",
    "load_plugin",
    "make_memory",
    "make_pooler",
    "pack",
    "pack_sparse",
    "read_recording",
    "read_recordings",
    "register_baseline",
    "register_encoder",
    "register_reader",
    "register_task",
    "results",
    "run",
    "sweep",
    "unpack",
    "unregister",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("orchestrator.common.versions").ecgswarm_version()
    if name == "tasks":
        return importlib.import_module("ecgswarm.tasks")
    if name not in _MODULES:
        raise AttributeError(f"module 'ecgswarm' has no attribute '{name}'")
    return getattr(importlib.import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__", "tasks"]
