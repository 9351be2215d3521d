"""A synthetic cohort as files, for tests that need a folder of recordings."""

import wfdb

from workers.ecg.sources.synthetic import SyntheticSource


def write_cohort(folder, subjects, seconds, seed=0):
    """Write two WFDB records for each subject, as pN/1 and pN/2."""
    source = SyntheticSource(subjects=subjects, recordings=2, seconds=seconds, seed=seed)
    for index in range(2 * subjects):
        recording, own = source.load(index), folder / f"p{index // 2}"
        own.mkdir(parents=True, exist_ok=True)
        signal = recording.signal.T.astype(float)
        names = list(recording.leads)
        wfdb.wrsamp(
            str(index % 2 + 1), recording.fs, ["mV"] * 2, names, signal, fmt=["16"] * 2, write_dir=own
        )
    return folder
