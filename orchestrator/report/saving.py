"""Writing a sweep's report, and its trials as CSV, where the user asks."""

from dataclasses import dataclass
from pathlib import Path

from orchestrator.report.document import write_report
from orchestrator.report.tables import write_csv
from orchestrator.tracking.reader import RecordedSweep
from workers.errors import UserError
from workers.files import write_atomically


@dataclass(frozen=True)
class SavedReport:
    page: Path
    csv: Path | None
    warnings: list[str]


def save_report(results: RecordedSweep, output: Path | None, csv: Path | None) -> SavedReport:
    """The page goes to NAME-report.html unless `output` names another file."""
    _check_suffix("--output", output, ".html", ".htm")
    _check_suffix("--csv", csv, ".csv")
    page = (output or Path(f"{results.sweep.plan.name}-report.html")).expanduser().absolute()
    warnings = write_report(results, page)
    if csv:
        csv = csv.expanduser().absolute()
        with write_atomically(csv) as file:
            file.write(write_csv(results))
    return SavedReport(page, csv, warnings)


def _check_suffix(option: str, path: Path | None, *suffixes: str) -> None:
    """A slip of the hand must not replace a sweep file or a model."""
    if path and path.suffix.lower() not in suffixes:
        raise UserError(f"{option} {path}: give a file name that ends in {suffixes[0]}.")
