"""Tables in which a column says what kind of value each row holds, such as "ECG" or "Heart Rate"."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from workers.ecg.io.text.cells import ClockReader, is_comment, is_missing, is_value, parse_number, split_cells
from workers.ecg.io.text.columns import rises
from workers.ecg.leads import find_leads, names_ecg

_MOST_KINDS = 24
_SAMPLED_ROWS = 60
_HEADS_KINDS = re.compile(
    r"(?:lead|chann?el|signal|sensor|source|stream|\w*type|kind)(?:[ _]?(?:name|id))?", re.IGNORECASE
)


@dataclass(frozen=True)
class RowKinds:
    column: int
    separator: str | None
    names: list[str]  # of all the kinds
    chosen: list[str]  # the kinds to read

    def keep(self, lines: list[str], kind: str) -> list[str]:
        """Empty the lines of every other kind, so that the rest keep their numbers."""
        return [
            line if kind in line and split_cells(line, self.separator)[self.column :][:1] == [kind] else ""
            for line in lines
        ]


def find_row_kinds(
    lines: list[str], first: int, separator: str | None, wanted: tuple[str, ...]
) -> RowKinds | None:
    """Find the column that names the kind of each row, among the samples that start at line `first`."""
    body = [line for line in lines[first:] if re.search("[0-9]", line) and not is_comment(line)]
    sampled = [split_cells(line, separator) for line in body[:: len(body) // _SAMPLED_ROWS + 1]]
    worded = Counter(
        index for row in sampled for index, cell in enumerate(row) if not (is_value(cell) or is_missing(cell))
    )
    headings = split_cells(lines[first - 1], separator) if first else []
    headed = {index for index, heading in enumerate(headings) if _HEADS_KINDS.fullmatch(heading)}
    # A column of numbers is a candidate only if it has few values, as codes for the kinds do.
    coded = {index for index in headed if len({tuple(row[index : index + 1]) for row in sampled}) <= 4}
    candidates = sorted(coded | {index for index, count in worded.items() if count > 0.9 * len(sampled)})
    rows = [split_cells(line, separator) for line in body] if candidates and separator != "\n" else []
    for column in candidates:
        cells = np.array([row[column][:200] if column < len(row) else "" for row in rows])
        counts = Counter(filter(None, cells.tolist()))
        if not 0 < len(counts) <= _MOST_KINDS:
            continue
        names = list(counts)
        leads = [name for name in names if counts[name] > 0.02 * len(rows) and names_ecg(name)]
        # Words such as "V1", "II" or "ecg_2.dat" may as well name a visit, a phase or a file.
        says_ecg = any(re.fullmatch(r"e[ck]g\W*(?:\w{1,3}\W*)?", name.casefold()) for name in leads)
        alternate = np.count_nonzero(cells[1:] != cells[:-1]) >= 2 * len(names)
        is_wide = any(names_ecg(heading) for index, heading in enumerate(headings) if index != column)
        is_certain = (says_ecg and (alternate or not is_wide)) or (alternate and "II" in leads)
        is_certain |= bool(leads) and column in headed and "type" not in headings[column].casefold()
        commonest = counts.most_common(1)[0][0]
        if is_certain or _others_take_no_time(rows, cells == commonest):
            asked = [names[index] for index in find_leads(names, wanted)]
            return RowKinds(
                column, separator, names, list(dict.fromkeys((leads or asked or [commonest]) + asked))
            )
    return None


def _others_take_no_time(rows: list[list[str]], is_main: np.ndarray) -> bool:
    """Whether the main rows keep their pace around the other rows, which then cannot be samples."""
    kept = np.flatnonzero(is_main)
    around_others = np.diff(kept) > 1
    if np.count_nonzero(around_others) < 2:
        return False
    for column in range(min(3, *(len(rows[index]) for index in kept))):
        clock = ClockReader()
        cells = [rows[index][column].replace(",", ".") for index in kept]
        times = np.array([clock.parse(cell) or parse_number(cell, ".") for cell in cells], float)
        steps = np.diff(times.clip(-1e20, 1e20))
        if np.isfinite(steps).mean() > 0.9 and rises(times):
            steps = np.nan_to_num(steps)
            if around_others.all():  # The kinds take turns. They share their times if they are channels.
                return all(rows[index][column] in rows[index + 1] for index in kept[:-1])
            usual = np.median(steps[~around_others])
            return bool(np.mean(steps[around_others] < 1.5 * usual) > 0.8)
    return False
