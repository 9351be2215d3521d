"""How much the readers accept. A 48-hour Holter recording of 12 leads at 1,000 Hz is within all of it."""

from pathlib import Path

from workers.errors import UserError

MAX_FILE_BYTES = 16 * 2**30
MAX_HEADER_BYTES = 4 * 2**20
MAX_TABLE_BYTES = 256 * 2**20  # a manifest, or a file of beat labels
MAX_ARRAY_BYTES = 2**30  # MATLAB, NumPy, DICOM, Parquet and workbooks, packed and unpacked
MAX_XML_BYTES = 64 * 2**20
MAX_XML_PARTS = 1_000_000  # tags and attributes
MAX_WIDE_TEXT_BYTES = 64 * 2**20  # text with a row for each lead
# ECG packs to about a quarter of its size. What packs far better was made to exhaust memory or time.
MAX_PACKING_RATIO = 100
ANY_RATIO_BYTES = 64 * 2**20  # Up to this unpacked size, the ratio does not matter.
# Gaps take room too. Past this many missing samples, in all leads together, the same ratio holds for them.
ANY_GAP_SAMPLES = 2**26
# A DICOM file may have the usual number of elements and items, or one for every so many of its bytes.
USUAL_DICOM_PARTS, DICOM_BYTES_A_PART, MAX_DICOM_PARTS = 100_000, 32, 2_000_000
MAX_LINE_CHARACTERS = 2**16
MAX_CHANNELS = 1024
MAX_TEXT_COLUMNS = 128
MAX_DAYS = 31
MAX_SAMPLES = 2**32  # of all ECG leads together
MIN_FS, MAX_FS = 50.0, 20_000.0
MAX_SYNTHETIC_RECORDINGS = 2_000_000
MAX_SYNTHETIC_SECONDS = 48 * 3600


def check_size(path: Path, limit: int = MAX_FILE_BYTES) -> int:
    """Return the size in bytes of a regular file that is no larger than `limit`."""
    if not path.is_file():
        raise UserError(f"{path} is not a regular file." if path.exists() else f"{path} does not exist.")
    size = path.stat().st_size
    if size > limit:
        raise UserError(
            f"{path} holds {size / 2**20:,.0f} MiB; the limit for such a file is {limit >> 20:,} MiB. "
            "Split it into parts."
        )
    return size


def check_unpacked(path: Path, unpacked: int, packed: int, limit: int = MAX_ARRAY_BYTES) -> None:
    """Refuse compressed data, of `packed` bytes, that unpacks to too many."""
    if unpacked > limit:
        raise UserError(
            f"{path} unpacks to over {limit >> 20:,} MiB, which is the limit for such a file. "
            "Split it into parts."
        )
    if unpacked > max(ANY_RATIO_BYTES, MAX_PACKING_RATIO * packed):
        raise UserError(
            f"{path} unpacks to over {MAX_PACKING_RATIO} times its size, which is the limit. "
            "If it is a real recording, save it without compression."
        )


def check_rate(fs: float, where: str) -> None:
    if not MIN_FS <= fs <= MAX_FS:
        raise UserError(
            f"{where}: a sampling rate of {fs:g} Hz is outside the limits of {MIN_FS:g} to {MAX_FS:,.0f} Hz. "
            "Correct the rate, or resample the recording."
        )


def check_length(leads: int, samples: int, fs: float, where: str) -> None:
    """Refuse a length in samples per lead before any room is made for it."""
    if samples < 1:
        raise UserError(f"{where} holds no samples.")
    if samples > MAX_DAYS * 86_400 * fs or leads * samples > MAX_SAMPLES:
        raise UserError(
            f"{where} claims {samples:,} samples in each of {leads} leads at {fs:g} Hz; the limits are "
            f"{MAX_DAYS} days and {MAX_SAMPLES:,} samples in all. Correct the file, or split the recording."
        )


def check_gaps(leads: int, held: int, samples: int, fs: float, where: str) -> None:
    """Refuse a recording that is nearly all gaps. Each lead spans `samples`, of which the file has `held`."""
    if leads * (samples - held) > max(ANY_GAP_SAMPLES, MAX_PACKING_RATIO * leads * held):
        raise UserError(
            f"{where}: its time jumps, so that {held / fs:,.0f} s of samples span {samples / fs / 3600:,.1f} "
            f"hours. Long gaps may take {MAX_PACKING_RATIO} times the samples' room, which is the limit. "
            "Correct the clock, or give each stretch a file of its own."
        )
