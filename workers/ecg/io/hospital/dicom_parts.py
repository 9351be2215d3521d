"""Counting a DICOM file's elements before pydicom builds an object of hundreds of bytes for each."""

import struct
from pathlib import Path

from workers.ecg.limits import DICOM_BYTES_A_PART, MAX_DICOM_PARTS, USUAL_DICOM_PARTS
from workers.errors import UserError

_ITEMS_GROUP, _PIXELS_GROUP = 0xFFFE, 0x7FE0
_ITEM, _END_OF_SEQUENCE = 0xE000, 0xE0DD
_UNDEFINED = 0xFFFFFFFF  # The length of a sequence or an item that ends with a mark.
_LONG_TYPES = {b"OB", b"OD", b"OF", b"OL", b"OV", b"OW", b"SQ", b"SV", b"UC", b"UN", b"UR", b"UT", b"UV"}


def check_parts(path: Path, content: memoryview, little_endian: bool) -> None:
    """Refuse a data set with more elements and items than a file of this size has reason to hold."""
    limit = min(MAX_DICOM_PARTS, max(USUAL_DICOM_PARTS, path.stat().st_size // DICOM_BYTES_A_PART))
    order = "<" if little_endian else ">"
    item_tag = struct.pack(f"{order}HH", _ITEMS_GROUP, _ITEM)
    position, in_pixels = 0, False
    for _ in range(limit):
        if position + 12 > len(content):
            return
        group, element, kind, short = struct.unpack_from(f"{order}HH2sH", content, position)
        is_explicit = group != _ITEMS_GROUP and kind.isalpha() and kind.isupper()
        if is_explicit and kind not in _LONG_TYPES:
            position += 8 + short
            continue
        position += 12 if is_explicit else 8
        (length,) = struct.unpack_from(f"{order}I", content, position - 4)
        if group == _ITEMS_GROUP:
            in_pixels &= element != _END_OF_SEQUENCE
            holds_parts = not in_pixels  # The items of a compressed picture hold only its bytes.
        else:
            in_pixels = group == _PIXELS_GROUP and length == _UNDEFINED
            holds_parts = length == _UNDEFINED or content[position : position + 4] == item_tag
        position += 0 if holds_parts else length
    raise UserError(
        f"{path} has over {limit:,} elements and items, which is the limit for a DICOM file of its size. "
        "Export just the waveform."
    )
