"""WFDB's annotation files, such as `.atr` and `.qrs`.

A file is a row of 16-bit words, each with a code in its upper six bits and a number in the rest. Most words
are marks, whose number is the time since the mark before. The wfdb package visits each word in Python, which
takes a second for a day of beats. Here only the few words that are followed by further bytes are visited.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from workers.ecg.limits import MAX_TABLE_BYTES, check_size
from workers.errors import UserError, explain_os_errors

# The symbol of each code, from 0 on. A blank stands for a code that WFDB does not define.
_SYMBOLS = np.array(list(' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'.ljust(64)))
_NO_MARK = 0  # It only moves the time on.
_COMMENT = 22  # At time 0, it describes the file.
_SKIP = 59  # The next two words hold a long step in time. All higher codes add to the mark before them.
_NOTE = 63  # Its low byte is the length of the text that follows.
_RESOLUTION = re.compile(r"## time resolution: ([1-9][0-9]{0,8}(?:\.[0-9]+)?)")


@dataclass(frozen=True)
class Marks:
    samples: np.ndarray  # int64, in the file's order
    symbols: np.ndarray  # one-character strings
    notes: dict[int, str]  # by the place of their mark
    rate: float | None = None  # of the samples, if the file states it
    is_cut_short: bool = False


def read_marks(path: Path) -> Marks:
    with explain_os_errors(f"read {path}"):
        check_size(path, MAX_TABLE_BYTES)
        content = path.read_bytes()
    try:
        return parse_marks(content)
    except ValueError as error:
        raise UserError(f"{path} cannot be decoded ({error}). Copy the record again.") from error


def parse_marks(content: bytes) -> Marks:
    """Raise ValueError, with the cause, for bytes that are not an annotation file."""
    if len(content) % 2:
        raise ValueError("it holds an odd number of bytes")
    words = np.frombuffer(content, "<u2")[:-1]  # The last word, a zero, ends the file.
    codes = words >> 10
    is_timed = codes < _SKIP
    steps = np.where(is_timed, words & 1023, 0).astype(np.int64)
    texts = {}
    end = 0
    for at in np.flatnonzero((codes == _SKIP) | (codes == _NOTE)).tolist():
        if at < end:  # This word is part of a note or of a long step.
            continue
        is_note = codes[at] == _NOTE
        size = content[2 * at] if is_note else 4
        end = at + 1 + (size + 1) // 2
        if end > len(words):
            raise ValueError("it ends within a mark")
        is_timed[at:end], steps[at:end] = False, 0
        following = content[2 * at + 2 : 2 * at + 2 + size]
        if is_note:
            texts[at] = following.decode("latin-1")
        else:  # The high word comes first.
            steps[at] = int.from_bytes(following[2:] + following[:2], "little", signed=True)

    places = np.flatnonzero(is_timed)
    samples, codes = np.cumsum(steps)[places], codes[places]
    owners = np.searchsorted(places, list(texts)) - 1
    if len(owners) and owners[0] < 0:
        raise ValueError("it starts with a note that belongs to no mark")
    is_kept = (codes != _NO_MARK) & ~((codes == _COMMENT) & (samples == 0))
    new_places = np.cumsum(is_kept) - 1
    notes = {
        int(new_places[at]): text for at, text in zip(owners, texts.values(), strict=True) if is_kept[at]
    }
    rate = next((float(match[1]) for text in texts.values() if (match := _RESOLUTION.match(text))), None)
    return Marks(samples[is_kept], _SYMBOLS[codes[is_kept]], notes, rate, any(content[-2:]))
