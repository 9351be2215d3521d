"""A sweep's best configurations, as sweep files."""

from pathlib import Path
from typing import Any

from orchestrator.tracking.artifacts import read_configuration
from orchestrator.tracking.reader import RecordedSweep
from workers.errors import UserError
from workers.files import write_atomically


def export_best(results: RecordedSweep, top: int, folder: Path) -> list[dict[str, Any]]:
    """Write NAME-trial-N.yaml for each of the best. A file with other content is never replaced."""
    results.require_finished()
    rows, texts = [], {}
    for position, group in enumerate(results.ranking[:top], 1):
        trial = group.first
        path = folder / f"{results.sweep.plan.name}-trial-{trial.number}.yaml"
        texts[path] = read_configuration(results.tracking, results.sweep, trial, trial.run_id)
        # An empty file holds nothing to lose, and earlier releases could write one.
        if path.exists() and not (path.is_file() and path.read_bytes() in (texts[path], b"")):
            raise UserError(f"{path} exists, and holds something else. Move it, or give another --output.")
        rows.append(
            {"rank": position, "trial": trial.number, "objective": group.objective, "path": str(path)}
            | {"run_id": trial.run_id, "params": trial.settings}
        )
    for path, text in texts.items():
        with write_atomically(path) as file:
            file.write(text)
    return rows
