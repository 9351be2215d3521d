"""Writing a synthetic lead as a text table."""

from tests.workers.ecg.support import make_lead
from workers.ecg.io.read import read_recording

LEAD = make_lead(seconds=4)


def read(folder, head, row, fs=None, encoding="utf-8", leads=()):
    """Read a file whose sample `i`, of `v` mV, is written by `row(i, v)`; None leaves it out."""
    rows = filter(None, (row(i, v) for i, v in enumerate(LEAD.tolist())))
    return read_rows(folder, [*([head] if head else []), *rows], fs, encoding, leads)


def read_rows(folder, rows, fs=None, encoding="utf-8", leads=()):
    (folder / "a.csv").write_text("\n".join(rows) + "\n", encoding)
    return read_recording(folder / "a.csv", fs, leads=leads)
