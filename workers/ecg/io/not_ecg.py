"""Messages for tables that hold something else than one continuous recording."""

import re

from workers.ecg.limits import MAX_TEXT_COLUMNS
from workers.errors import UserError

USE_INTERVALS = "To use them for the task rhythm, give --rr-intervals."
IF_INTERVALS = f"If its values are RR intervals, they are not ECG. {USE_INTERVALS}"
IF_BEATS = (
    "If each row is one beat, as in Kaggle's heartbeat sets, it is no continuous recording and cannot be "
    "used: give the recordings that the beats were cut from."
)

_INTERVALS = re.compile(r"(?<![a-z])(?:r[-_ ]?r(?:i|s|intervals?)?|ibis?|nni?|inter-?beat)(?![a-z])", re.I)


def refuse_intervals(where: str, headings: list[str]) -> None:
    """Refuse a table without ECG if one of its headings names RR intervals."""
    if any(map(_INTERVALS.search, headings)):
        listed = ", ".join(filter(None, headings))[:200]
        raise UserError(
            f"{where} has no ECG channel, only: {listed}. RR intervals are not ECG. {USE_INTERVALS}"
        )


def describe_too_wide(where: object, columns: int) -> UserError:
    return UserError(
        f"{where} has {columns} columns; the limit is {MAX_TEXT_COLUMNS}. {IF_BEATS} "
        "Otherwise give each sample a row and each lead a column."
    )


def describe_several_recordings(where: object, count: int, sign: str) -> UserError:
    return UserError(
        f"{where} holds {count:,} recordings, one a row: {sign}. Give each a file of its own. "
        "If the rows are leads of one recording, begin each with its name, such as II or V1."
    )
