"""Collecting the held-out answers of a run, and writing them as CSV or Parquet."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from workers.errors import UserError
from workers.files import begins_with, check_target, write_atomically

if TYPE_CHECKING:
    import pandas as pd

_FIRST_COLUMNS = ["subject", "recording", "time", "fold"]
_FORMULA = re.compile(r"(?![-+]?[\d.]+$)[-=+@\t\r]")  # A spreadsheet would run text that begins like this.


class PredictionTable:
    """Give `add` to a trial as `on_predictions`."""

    def __init__(self, path: Path | None = None, save: Path | None = None) -> None:
        """A `path` that could not be written is refused now, before the work."""
        self._path, self._parts = path, list["pd.DataFrame"]()
        if path and path.suffix.lower() not in (".csv", ".parquet"):
            raise UserError(f"--predictions {path}: give a file name that ends in .csv or .parquet.")
        check_target("--predictions", path, _holds_predictions, inputs=[save])

    def add(self, part: "pd.DataFrame") -> None:
        self._parts.append(part)

    def join(self) -> "pd.DataFrame":
        """The folds are numbers, unless `test` is among them."""
        import pandas as pd

        table = pd.concat(self._parts, ignore_index=True)
        return table if (table["fold"] == "test").any() else table.astype({"fold": int})

    def write(self) -> Path | None:
        if self._path is None:
            return None
        table = self.join()
        with write_atomically(self._path) as file:
            if self._path.suffix.lower() == ".parquet":
                table.to_parquet(file, index=False)
            else:
                _defuse(table).to_csv(file, index=False, lineterminator="\n")
        return self._path


def _defuse(table: "pd.DataFrame") -> "pd.DataFrame":
    """Put an apostrophe before users' text that a spreadsheet would take for a formula."""
    for column in table.select_dtypes(exclude="number"):
        texts: Any = table[column].dropna().unique()
        if risky := {text: f"'{text}" for text in texts if _FORMULA.match(text)}:
            table[column] = table[column].replace(risky)
    return table


def _holds_predictions(path: Path) -> bool:
    if path.suffix.lower() == ".csv":
        return begins_with(",".join(_FIRST_COLUMNS))(path)
    from pyarrow import ArrowException, parquet

    try:
        return bool(parquet.read_schema(path).names[: len(_FIRST_COLUMNS)] == _FIRST_COLUMNS)
    except ArrowException:
        return False
