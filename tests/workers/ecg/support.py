"""A short synthetic recording, and ways to write it to disk."""

import numpy as np

from workers.ecg.sources.synthetic import SyntheticSource

FS = 500


def make_lead(index=0, seconds=6):
    """One synthetic lead in mV, in whole microvolts."""
    source = SyntheticSource(subjects=50, recordings=1, seconds=seconds)
    return np.round(source.load(index).signal[0].astype(float), 3)


def write_wfdb(path, leads, comments=(), gain="1000", fs=FS):
    """Write {name: mV} as format 16 at `path`, which has no suffix, and return the header."""
    path.parent.mkdir(parents=True, exist_ok=True)
    values = np.nan_to_num(np.rint(np.array(list(leads.values())) * 1000), nan=-32768).astype("<i2")
    path.with_suffix(".dat").write_bytes(values.T.tobytes())
    lines = [f"{path.name} {len(leads)} {fs} {values.shape[1]}"]
    for name, row in zip(leads, values, strict=True):
        lines.append(f"{path.name}.dat 16 {gain} 16 0 {row[0]} {int(row.sum()) % 2**16} 0 {name}")
    header = path.with_suffix(".hea")
    header.write_text("\n".join([*lines, *(f"# {comment}" for comment in comments), ""]), encoding="utf-8")
    return header


def write_csv(path, lead):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("time,II (mV)\n" + "".join(f"{i / FS:.3f},{v:.3f}\n" for i, v in enumerate(lead)))
    return path
