"""From the command line's choices to a monitor. What can be refused is refused before the stream starts."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import cast

from orchestrator.monitor.rhythm import RhythmWatch
from orchestrator.spec.loader import load_plan
from orchestrator.spec.plan import Values
from orchestrator.spec.validation import build_settings, check_name, check_value
from workers.errors import UserError
from workers.files import lock_for_change
from workers.htm.engines import check_engine
from workers.tasks.anomaly.monitor import FORMAT, Monitor, load_anomaly_model
from workers.tasks.anomaly.settings import AnomalySettings, describe_memory, describe_pooler
from workers.tasks.anomaly.task import TASK
from workers.tasks.core.settings import SIDE_SETTINGS
from workers.tasks.models import read_kind
from workers.tasks.part_settings import HTM
from workers.tasks.rhythm import model as rhythm_model
from workers.tasks.rhythm.model import RhythmModel

# What a resumed stream may change, since nothing that it has learned depends on them.
_CHANGEABLE = {"threshold", "fs", "strict", "shards", "manifest_columns", "layout", "record_share"}
_CHANGEABLE |= {*SIDE_SETTINGS, "own_baselines"}


def open_rhythm_model(model: Path | None) -> RhythmModel | None:
    """Return None if there is no model, or it is an anomaly model."""
    if model is None or (kind := read_kind(model)) == FORMAT.kind:
        return None
    if kind != rhythm_model.FORMAT.kind:
        raise UserError(
            f"{model} is of the kind '{kind:.60}', but this command needs '{FORMAT.kind}' or "
            f"'{rhythm_model.FORMAT.kind}'."
        )
    found = rhythm_model.load_rhythm_model(model)
    if found.settings.shuffle:
        raise UserError(f"{model} shuffles a whole recording, which monitor does not have.")
    return found


def choose_settings(
    sweep: str | None, model: Path | None, saved: Monitor | None, pins: Values, rhythm: RhythmModel | None
) -> AnomalySettings:
    """Start from a sweep file, a model, a saved state or else the defaults, and apply what `--set` pins."""
    if rhythm:
        model = None  # It says how the beats are found, and nothing of their alerts.
    if sweep and model:
        raise UserError("--settings and --model both give settings. Keep one of the two.")
    if sweep:
        plan = load_plan(sweep)
        if plan.task != TASK.name:
            raise UserError(
                f"{sweep} is a sweep of the task '{plan.task}'; monitor needs one of '{TASK.name}'."
            )
        values = plan.defaults | plan.repeats[0]
    elif model:
        values = load_anomaly_model(model).model_dump()
    else:
        values = saved.settings.model_dump() if saved else {}
    if rhythm and not saved:
        values["signal_checks"] = rhythm.settings.signal_checks
        values["lead"] = values.get("lead") or rhythm.settings.lead
    if saved:  # A stream goes on with the checks that it began with, whatever a sweep file's default is now.
        values["signal_checks"] = saved.settings.signal_checks
    for key, value in pins.items():
        try:
            check_name(AnomalySettings, key)
            values[key] = check_value(AnomalySettings, key, value)
        except UserError as error:
            raise UserError(f"--set {key}={value}: {error}") from error
    settings = cast(AnomalySettings, build_settings(TASK, values))
    if settings.false_alarms:
        raise UserError(
            "false_alarms sets the threshold on labelled recordings, which monitor does not have. Give it "
            "--model, from `run` or `rerun` with --save; or --set false_alarms=null --set threshold=X."
        )
    if settings.model != HTM:
        raise UserError(f"monitor runs the HTM, and not the model '{settings.model}'. Set model=htm.")
    if settings.shuffle:
        raise UserError("shuffle reorders a whole recording, which monitor does not have. Set shuffle=false.")
    return settings


def start_monitor(settings: AnomalySettings, fs: float, saved: Monitor | None, state: Path | None) -> Monitor:
    check_engine(settings.engine, describe_pooler(settings), describe_memory(settings), saving=bool(state))
    if saved is None:
        return Monitor(settings, fs)
    if saved.fs != fs:
        raise UserError(f"{state} holds a stream at {saved.fs:g} Hz, not {fs:g} Hz. Give another --state.")
    before = saved.settings.model_dump()
    for key, value in settings.model_dump(exclude=_CHANGEABLE).items():
        if value != before.get(key):
            raise UserError(
                f"{state} was made with {key}={before.get(key)}, not {value}. "
                "Keep that, or give another --state."
            )
    saved.settings = settings
    return saved


def start_rhythm(model: RhythmModel | None, monitor: Monitor, state: Path | None) -> RhythmWatch | None:
    """Go on with a state's rhythm model, or start this one. A state that has none may gain one."""
    if state and monitor.saved_rhythm:
        watch = RhythmWatch.unpack(monitor.saved_rhythm, state)
        if model and not watch.has_model(model):
            raise UserError(
                f"{state} holds another rhythm model. Leave out --model, or give another --state."
            )
        return watch
    if model is None:
        return None
    if model.settings.signal_checks != monitor.settings.signal_checks:
        raise UserError(
            f"The rhythm model needs signal_checks={str(model.settings.signal_checks).lower()}. "
            "Set that, with a new --state if there is one."
        )
    watch = RhythmWatch(model, monitor.beats)
    if state:
        watch.pack()  # An engine that cannot save says so now, and not at the end of the stream.
    return watch


def stamp_state(state: Path | None) -> tuple[int, int] | None:
    """Return something that changes whenever the file is saved. Take it before loading the file."""
    if state:
        with suppress(OSError):
            found = state.stat()
            return found.st_ino, found.st_mtime_ns
    return None


@contextmanager
def keep_state(state: Path | None, stamp: tuple[int, int] | None) -> Iterator[None]:
    """Hold a state for this monitor alone. Locking only now spares a refused command from leaving a file."""
    if state is None:
        yield
        return
    refusal = f"{state} is in use by another monitor. End that one first, or give another --state."
    with lock_for_change(state, refusal):
        if stamp_state(state) != stamp:
            raise UserError(refusal)
        yield


def name_report(home: Path, stream: str) -> Path:
    """A file in the home that does not exist yet."""
    stem = f"{re.sub(r'[^A-Za-z0-9_-]+', '-', stream)[:60]}-{time.strftime('%Y%m%d-%H%M%S')}"
    path = home.expanduser() / "monitor" / f"{stem}.html"
    return path.with_stem(f"{stem}-{os.getpid()}") if path.exists() else path
