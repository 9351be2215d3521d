"""A sweep as one zip file for a colleague: its plan, results, versions and plug-ins' source.

A bundle is untrusted input. It is read in memory and never unpacked, its code is never run, and no path
that it names is opened.
"""

import json
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from orchestrator.common.console import note
from orchestrator.spec.loader import write_configuration
from orchestrator.spec.plan import NAME_PATTERN, Plan
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.code_record import find_code
from orchestrator.tracking.reader import RecordedSweep, TrialResult
from orchestrator.tracking.records import FORMAT_VERSION, SweepRecord, dump_outcome
from orchestrator.tracking.upgrade import upgrade_sweep, upgrade_trial
from workers.ecg.sources.open import is_synthetic
from workers.errors import UserError, check_format_version, describe_os_error
from workers.files import check_target, write_atomically
from workers.plugins.registry import all_parts
from workers.tasks.outcome import Outcome

BUNDLE_VERSION = 1
KIND = "ecgswarm sweep"

_HEADER, _SWEEP, _TRIALS, _POOLED = "bundle.json", "sweep.json", "trials.json", "cross_validation.json"
_MOST_MEMBER_BYTES = 2**28
_ID = r"[0-9a-f]{32}"
_KEY = r"[\w-]{1,200}"  # A key of the store, which is the name of a folder there.
_DATE = (2000, 1, 1, 0, 0, 0)  # The same sweep gives the same bytes.
_BAD_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError)
_BAD_CONTENT = (ArithmeticError, AttributeError, LookupError, OSError, StopIteration, TypeError, ValueError)

_README = """The sweep '{name}', packed by `ecgswarm bundle`. It holds no recordings.

  ecgswarm report FILE.zip               writes its report
  ecgswarm rerun FILE.zip --data PATH    runs its winner again, and compares the numbers

The data was {data[name]}: {data[recordings]} recordings, with the fingerprint {data[fingerprint]}.

sweep.json          the plan, the data and the main libraries' versions
trials.json         every trial
outcomes/           the whole result of each that finished
best.yaml           the winner as a sweep file
requirements.txt    the version of every library that was installed
plugins/            the source of any plug-ins. It runs only if you unpack it and name it with --plugin.
"""


class _Header(BaseModel):
    kind: Literal["ecgswarm sweep"]
    version: int
    status: Literal["running", "complete", "incomplete", "failed"]
    run_id: str = Field(pattern=f"^{_ID}$")
    is_pooled: bool = False
    plugin_files: list[str] = []


class _Trials(BaseModel):
    trials: list[TrialResult]


class _DataInfo(BaseModel):
    """What every report takes from `Dataset.info`."""

    model_config = ConfigDict(strict=True)

    name: str
    synthetic: bool
    fingerprint: str
    subjects: int
    recordings: int
    leads: list[str]
    skipped: list[str]
    duplicates: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class _Archive:
    path: Path

    def read_member(self, name: str) -> bytes:
        try:
            with zipfile.ZipFile(self.path) as archive:
                member = archive.getinfo(name)
                # Other methods unpack a whole block at once, however large it is.
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise self.refuse(f"{name} is packed by an unknown method")
                if member.file_size > _MOST_MEMBER_BYTES:
                    raise self.refuse(f"{name} would unpack to over {_MOST_MEMBER_BYTES >> 20} MiB")
                with archive.open(member) as file:
                    return file.read(member.file_size + 1)
        except KeyError:
            raise self.refuse(f"it has no {name}") from None
        except _BAD_ZIP as error:
            raise self.refuse(str(error)) from error
        except OSError as error:
            raise UserError(describe_os_error(f"read {self.path}", error)) from error

    def parse(self, model: type[Any], name: str) -> Any:
        try:
            return model.model_validate_json(self.read_member(name))
        except ValidationError as error:
            first = error.errors()[0]
            raise self.refuse(f"{name}, {'.'.join(map(str, first['loc']))}: {first['msg']}") from error

    def refuse(self, fault: str) -> UserError:
        return UserError(f"{self.path} is damaged, or is no bundle of a sweep ({fault:.200}).")


@dataclass(frozen=True, kw_only=True)
class BundledSweep(RecordedSweep):
    """Its `tracking` only names the home, in which a rerun prepares the data."""

    archive: _Archive
    plugin_files: list[str]

    def outcome(self, trial: TrialResult) -> Outcome:
        if trial.status != "finished" or trial.is_pooled:
            return super().outcome(trial)
        outcome: Outcome = self.archive.parse(Outcome, _name_outcome(trial))
        return outcome

    def curve(self, trial: TrialResult) -> dict[int, float]:
        return {}


def _name_outcome(trial: TrialResult) -> str:
    return f"outcomes/{trial.number}.json"


def names_bundle(name: str) -> bool:
    """A sweep's own name may end in .zip too, but then there is no such file."""
    return name.lower().endswith(".zip") and (
        Path(name).expanduser().exists() or not re.fullmatch(NAME_PATTERN, name)
    )


def write_bundle(results: RecordedSweep, path: Path) -> list[str]:
    """Write the bundle, and return the names of the plug-ins' files in it."""
    if path.suffix.lower() != ".zip":
        raise UserError(f"--output {path}: give a file name that ends in .zip.")
    check_target("--output", path, _is_bundle)
    results.require_finished()
    code = find_code(results.sweep, results.tracking.home)
    sources = {f"plugins/{name}": text for name, text in code.sources.items()}
    with write_atomically(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, text in _list_members(results, code.installed, sources):
            member = zipfile.ZipInfo(name, _DATE)
            member.external_attr = 0o644 << 16
            archive.writestr(member, text.encode(errors="backslashreplace"), zipfile.ZIP_DEFLATED)
    return list(sources)


def _list_members(
    results: RecordedSweep, installed: dict[str, str], sources: dict[str, str]
) -> Iterator[tuple[str, str]]:
    plan = _hide_folders(results.sweep.plan)
    sweep, pooled = results.sweep.model_copy(update={"plan": plan}), results.pooled
    header = {"kind": KIND, "version": BUNDLE_VERSION, "status": results.status, "run_id": results.run_id}
    yield _HEADER, json.dumps(header | {"is_pooled": bool(pooled), "plugin_files": list(sources)}, indent=1)
    yield "README.txt", _README.format(name=plan.name, data=sweep.data)
    yield _SWEEP, sweep.model_dump_json(indent=1)
    yield _TRIALS, _Trials(trials=results.trials).model_dump_json()
    about = f"Trial {results.best.number} of {plan.name}."
    yield "best.yaml", write_configuration(plan.task, plan.data, results.best.settings, about)
    versions = installed | sweep.versions
    pins = [f"{name}=={version}\n" for name, version in sorted(versions.items()) if name != "python"]
    yield "requirements.txt", "".join([f"# Python {versions.get('python')}\n", *pins])
    if pooled:
        yield _POOLED, json.dumps(dump_outcome(pooled))
    for trial in results.trials:
        if trial.status == "finished":
            yield _name_outcome(trial), json.dumps(dump_outcome(results.outcome(trial)))
    yield from sources.items()


def _hide_folders(plan: Plan) -> Plan:
    """Where the data lay is of no use to a colleague, and may name the user or a patient."""

    def shorten(data: str | None) -> str | None:
        return data if data is None or is_synthetic(data) else f"./{Path(data).name}"

    return plan.model_copy(
        update={"data": shorten(plan.data), "test_data": shorten(plan.test_data), "shipped": None}
    )


def _is_bundle(path: Path) -> bool:
    with suppress(UserError):
        return bool(_Archive(path).parse(_Header, _HEADER))
    return False


def open_bundle(path: Path, home: Path) -> BundledSweep:
    reader = _Archive(path.expanduser())
    with suppress(ValueError, TypeError, KeyError, RecursionError):  # A later version may have other keys.
        check_format_version(path, int(json.loads(reader.read_member(_HEADER))["version"]), BUNDLE_VERSION)
    header: _Header = reader.parse(_Header, _HEADER)
    sweep: SweepRecord = reader.parse(SweepRecord, _SWEEP)
    check_format_version(f"The sweep in {path}", sweep.version, FORMAT_VERSION)
    trials: list[TrialResult] = reader.parse(_Trials, _TRIALS).trials
    if fault := _find_fault(sweep, trials):
        raise reader.refuse(fault)
    trials = [upgrade_trial(trial, sweep.plan.task, sweep.version) for trial in trials]
    pooled = reader.parse(Outcome, _POOLED) if header.is_pooled else None
    return BundledSweep(
        Tracking(home),
        header.run_id,
        "",
        header.status,
        upgrade_sweep(sweep),
        trials,
        pooled,
        archive=reader,
        plugin_files=header.plugin_files,
    )


def _find_fault(sweep: SweepRecord, trials: list[TrialResult]) -> str:
    """Names that come to stand in a path are checked here, before anything is done with them."""
    if not re.fullmatch(NAME_PATTERN, sweep.plan.name):
        return "the sweep's name is not valid"
    if sweep.version < 1:
        return "the sweep's version is not valid"
    if not sweep.datasets or not all(re.fullmatch(_KEY, key) for key in sweep.datasets):
        return "the keys of its data are not valid"
    try:
        for info in sweep.datasets.values():
            _DataInfo.model_validate(info)
    except ValidationError:
        return "the description of its data is not valid"
    for trial in trials:
        is_whole = trial.status != "finished" or (
            trial.objective is not None and trial.data_key in sweep.datasets
        )
        if not (is_whole and re.fullmatch(_ID, trial.run_id)):
            return f"trial {trial.number} is not valid"
    return ""


@contextmanager
def distrust(name: str) -> Iterator[None]:
    """If `name` is a bundle, blame it for what goes wrong: valid parts may still not fit together."""
    try:
        yield
    except _BAD_CONTENT as error:
        if isinstance(error, UserError) or not names_bundle(re.sub(r":\d+$", "", name)):
            raise
        fault = f"{type(error).__name__}: {error}"
        raise UserError(f"{name} is damaged: its parts do not fit together ({fault:.200}).") from error


def check_rerun(results: RecordedSweep, recorded: Outcome, has_data: bool, has_test_data: bool) -> Outcome:
    """For a bundle, ask for what it cannot hold. Return as much of the outcome as can be repeated."""
    if not isinstance(results, BundledSweep):
        return recorded
    sweep = results.sweep
    if not has_data and not is_synthetic(sweep.plan.data or ""):
        raise UserError(
            f"A bundle holds no recordings. Give --data with your copy of {sweep.data['name']:.80} "
            f"({sweep.data['recordings']} recordings)."
        )
    missing = recorded.plugins.keys() - {part.key for part in all_parts()}
    if missing and results.plugin_files:
        raise UserError(
            f"This sweep uses plug-ins ({', '.join(sorted(missing)):.200}), and code in a bundle never runs "
            f"by itself. Unpack it with `python -m zipfile -e {results.archive.path} DIR`, read "
            f"{', '.join(results.plugin_files):.300}, and name each file that registers a part with --plugin."
        )
    if recorded.test and not has_test_data and not is_synthetic(sweep.plan.test_data or ""):
        note("The scores on the test data are not repeated. To repeat them, give --test-data.")
        metrics = {key: value for key, value in recorded.metrics.items() if key != "test"}
        return recorded.model_copy(update={"test": None, "metrics": metrics})
    return recorded
