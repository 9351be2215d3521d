"""The code that a sweep ran with: its plug-ins' source, and the version of every installed library.

It is kept beside the journal as the sweep begins, for `bundle`. It is never sent to an MLflow server.
"""

from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel

from orchestrator.common.versions import list_installed
from orchestrator.spec.provenance import collect_sources
from orchestrator.tracking.journal import Journal
from orchestrator.tracking.records import SweepRecord
from workers.errors import UserError, check_format_version, explain_os_errors
from workers.files import write_atomically
from workers.plugins.registry import describe_changes
from workers.tasks import load_task

FORMAT_VERSION = 1


class CodeRecord(BaseModel):
    version: int = FORMAT_VERSION
    sweep_id: str
    installed: dict[str, str] = {}  # A library's name -> its version.
    sources: dict[str, str] = {}  # A file's relative name -> its text.


def keep_code(sweep: SweepRecord, journal: Journal) -> None:
    record = CodeRecord(sweep_id=sweep.id, installed=list_installed(), sources=collect_sources(sweep.plugins))
    with write_atomically(_path(journal)) as file:
        file.write(record.model_dump_json().encode())


def find_code(sweep: SweepRecord, home: Path) -> CodeRecord:
    """Of a sweep that ran elsewhere or in an earlier release, take the parts that are registered now."""
    path = _path(Journal(home, sweep.plan.name))
    record = CodeRecord(sweep_id=sweep.id)
    if path.is_file():
        with explain_os_errors(f"read {path}"):
            stored = path.read_bytes()
        try:
            kept = CodeRecord.model_validate_json(stored)
        except ValueError as error:
            raise UserError(f"{path} is damaged. Delete it, and give any plug-ins with --plugin.") from error
        check_format_version(path, kept.version, FORMAT_VERSION)
        record = kept if kept.sweep_id == sweep.id else record
    if record.sources or not sweep.plugins:
        return record
    with suppress(UserError):
        load_task(sweep.plan.task)  # An installed task enters the registry when it is first loaded.
    if changes := describe_changes(sweep.plugins):
        raise UserError(f"{home} does not hold the source of this sweep's plug-ins. {' '.join(changes)}")
    return record.model_copy(update={"sources": collect_sources(sweep.plugins)})


def _path(journal: Journal) -> Path:
    return journal.folder / "code.json"
