"""The folds that a manifest gives for cross-validation, as PTB-XL's column `strat_fold` does."""

import re

from orchestrator.common.console import note
from workers.ecg.recording import Source, list_given_targets
from workers.errors import UserError, suggest
from workers.tasks.dataset import Dataset

_USUAL_COLUMNS = ("fold", "strat_fold")
_DEAL_AFRESH = "Mend the manifest, or deal the subjects afresh with --set fold_column=none."


def read_given_folds(source: Source, data: Dataset, column: str | None) -> dict[str, str] | None:
    """Return each subject's fold as the table spells it, or None if the subjects are to be dealt."""
    targets = list_given_targets(source)
    heading = _find_heading({name for row in targets for name in row}, column)
    if heading is None:
        return None
    cells = {name: row.get(heading, "") for name, row in zip(source.names(), targets, strict=True)}
    folds: dict[str, str] = {}
    for entry in data.entries:
        # A table that passed through pandas has 3.0 for 3.
        fold = re.sub(r"^(\d+)[.,]0+$", r"\1", str(cells.get(entry.name, "")).strip().casefold())
        if not fold:
            raise UserError(f"{entry.name} has no fold in the column '{heading}'. {_DEAL_AFRESH}")
        if folds.setdefault(entry.subject, fold) != fold:
            raise UserError(
                f"The column '{heading}' puts the subject {entry.subject} in folds {folds[entry.subject]} "
                f"and {fold}, so they would be learned from and held out at once. {_DEAL_AFRESH}"
            )
    note(f"The folds are those of the column '{heading}'.")
    return folds


def _find_heading(headings: set[str], column: str | None) -> str | None:
    if column == "none":
        return None
    by_spelling = {re.sub(r"[\s-]+", "_", heading.casefold()): heading for heading in sorted(headings)}
    wanted = _USUAL_COLUMNS if column is None else [re.sub(r"[\s-]+", "_", column.casefold())]
    found = next((by_spelling[name] for name in wanted if name in by_spelling), None)
    if found is None and column is not None:
        hint = suggest(column, headings) if headings else "This data has no manifest with further columns."
        raise UserError(f"fold_column names '{column}', which the manifest lacks. {hint:.300}")
    return found
