"""Writing a sweep's report, its trials as CSV, and the parts of a paper, where the user asks."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from orchestrator.report.document import write_report
from orchestrator.report.methods import write_methods
from orchestrator.report.paper import TEXT_SUFFIXES, write_figures, write_methods_file, write_table
from orchestrator.report.study import Study
from orchestrator.report.tables import CSV_START, write_csv
from orchestrator.tracking.reader import RecordedSweep
from workers.errors import UserError
from workers.files import begins_with, check_target, write_atomically


@dataclass(frozen=True)
class SavedReport:
    page: Path
    csv: Path | None
    warnings: list[str]
    figures: list[Path]
    tables: list[Path]
    methods: str | None  # The paragraph. There is none without a finished trial.


def save_report(
    results: RecordedSweep,
    output: Path | None,
    csv: Path | None,
    figures: Path | None = None,
    tables: Sequence[Path] = (),
    methods: Path | None = None,
) -> SavedReport:
    """The page goes to NAME-report.html unless `output` names another file. `figures` is a folder."""
    page = _check("--output", output or Path(f"{results.sweep.plan.name}-report.html"), ".html", ".htm")
    csv = csv and _check("--csv", csv, ".csv")
    tables = [_check("--table", table, *TEXT_SUFFIXES) for table in tables]
    methods = methods and _check("--methods", methods, *TEXT_SUFFIXES)
    if methods in tables:
        raise UserError(f"--table and --methods both name {methods}. Give each a file of its own.")
    if figures:
        figures = figures.expanduser().absolute()
        check_target("--figures", figures / "models.svg")
    if figures or tables or methods:
        results.require_finished()

    study = Study(results)
    warnings = write_report(results, page, study)
    if csv:
        with write_atomically(csv) as file:
            file.write(write_csv(results))
    for table in tables:
        write_table(study, table)
    if methods:
        write_methods_file(study, methods)
    drawn = write_figures(study, figures) if figures else []
    return SavedReport(page, csv, warnings, drawn, tables, write_methods(study) if results.ranking else None)


def _check(option: str, path: Path, *suffixes: str) -> Path:
    """A slip of the hand must not replace a sweep file, a manifest or a model."""
    if path.suffix.lower() not in suffixes:
        raise UserError(f"{option} {path}: give a file name that ends in {' or '.join(suffixes)}.")
    path = path.expanduser().absolute()
    check_target(option, path, begins_with(CSV_START))
    return path
