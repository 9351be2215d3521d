"""MATLAB files up to version 7, decoded by SciPy."""

import io
import math
import struct
from pathlib import Path
from typing import Any

import numpy as np

from workers.ecg.io.arrays.variables import Variables, read_variables
from workers.ecg.io.libraries import decoding, inflate
from workers.ecg.io.options import ReadOptions
from workers.ecg.limits import MAX_ARRAY_BYTES, MAX_CHANNELS, check_size
from workers.ecg.recording import Recording
from workers.errors import UserError

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _CHARACTERS, _LAST_NUMERIC = 1, 2, 4, 15  # classes of matrix
_COMPLEX = 0x800
_DEEPEST, _MOST_MATRICES = 20, 100_000


def read_matlab(path: Path, options: ReadOptions) -> Recording:
    from scipy.io import loadmat

    check_size(path, MAX_ARRAY_BYTES)
    variables: Variables = {}
    with decoding(path, "a MATLAB file"):
        content = path.read_bytes()
        is_version_4 = 0 in content[:4]
        checked = content if is_version_4 else _Checker(path, content).rewrite()
        for name, value in loadmat(io.BytesIO(checked), simplify_cells=True).items():
            if not name.startswith("__"):
                variables |= _flatten(name, value)
        variables = _split_labchart(variables)
    return read_variables(path, variables, options, [])


class _Checker:
    """Walks the tags of a version 5 file. SciPy trusts them, so a bad one can crash it or fill memory."""

    def __init__(self, path: Path, content: bytes) -> None:
        self._path, self._content = path, memoryview(content)
        self._order = "<" if content[126:128] == b"IM" else ">"
        self._matrices = 0

    def rewrite(self) -> bytes:
        """Return the file unpacked, with only numbers, text, cells and structs in it."""
        parts, unpacked = [bytes(self._content[:_HEADER_BYTES])], 0
        for kind, body in self._split(self._content[_HEADER_BYTES:]):
            if kind == _COMPRESSED:
                inflated = memoryview(inflate(body, self._path, unpacked))
                unpacked += len(inflated)
                ((kind, body),) = self._split(inflated)
            if kind == _MATRIX and (matrix := self._check_matrix(body, 0)):
                parts.append(self._tag(_MATRIX, matrix))
        return b"".join(parts)

    def _tag(self, kind: int, body: bytes | memoryview) -> bytes:
        return b"".join([struct.pack(f"{self._order}II", kind, len(body)), body, bytes(-len(body) % 8)])

    def _split(self, data: memoryview) -> list[tuple[int, memoryview]]:
        """Return the type and the bytes of each element."""
        elements, at = [], 0
        while at + 8 <= len(data):
            kind, size = struct.unpack_from(f"{self._order}II", data, at)
            if kind >> 16:  # A small element has its size and its bytes inside the tag.
                kind, size, start, stop = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            else:
                start, stop = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > min(stop, len(data)):
                raise ValueError("a variable claims more bytes than there are")
            elements.append((kind, data[start : start + size]))
            self._check_count(len(elements))
            at = stop
        return elements

    def _check_count(self, count: int, depth: int = 0) -> None:
        if count > _MOST_MATRICES or depth > _DEEPEST:
            raise UserError(
                f"{self._path} is past the limits of {_MOST_MATRICES:,} arrays, nested {_DEEPEST} deep. "
                "Save only the ECG and its rate."
            )

    def _check_matrix(self, body: memoryview, depth: int) -> bytes:
        """Return the matrix, or no bytes for an object, a function, or a sparse or complex array."""
        self._matrices += 1
        self._check_count(self._matrices, depth)
        elements = self._split(body)
        if not elements:
            return b""
        flags, _ = struct.unpack(f"{self._order}II", elements[0][1])
        matrix_class = flags & 0xFF
        is_plain = matrix_class == _CHARACTERS or _CHARACTERS + 1 < matrix_class <= _LAST_NUMERIC
        if flags & _COMPLEX or not (is_plain or matrix_class in (_CELL, _STRUCT)):
            return b""
        shape = np.frombuffer(elements[1][1], f"{self._order}i4").tolist()
        if not 2 <= len(shape) <= 32 or min(shape) < 0 or math.prod(filter(None, shape)) > 8 * len(body):
            if 0 in shape:
                return b""
            raise ValueError(f"a variable claims the size {shape[:8]}, but holds less")
        # Flags, shape and name come first. Then come the values, or a struct's field names in two elements.
        plain, nested = (
            4 if is_plain else 3 if matrix_class == _CELL else 5,
            0 if is_plain else math.prod(shape),
        )
        if matrix_class == _STRUCT:
            nested *= len(elements[4][1]) // struct.unpack(f"{self._order}i", elements[3][1])[0]
        kinds = [kind for kind, _ in elements]
        if (
            len(kinds) != plain + nested
            or set(kinds[:plain]) - _PLAIN_TYPES
            or set(kinds[plain:]) - {_MATRIX}
        ):
            raise ValueError("a variable's parts do not fit its kind")
        parts = [self._tag(kind, part) for kind, part in elements[:plain]]
        parts += [self._tag(_MATRIX, self._check_matrix(part, depth + 1)) for _, part in elements[plain:]]
        return b"".join(parts)


def _flatten(name: str, value: Any) -> Variables:
    """Return the arrays inside a variable, named by the fields and cells that lead to them."""
    if hasattr(value, "_fieldnames"):
        value = {field: getattr(value, field) for field in value._fieldnames}
    if isinstance(value, dict):
        parts = [_flatten(f"{name}.{field}", inner) for field, inner in value.items()]
        return {key: array for part in parts for key, array in part.items()}
    if not isinstance(value, list | np.ndarray) and not np.isscalar(value):
        return {}  # a sparse matrix
    if not isinstance(value, list) and np.asarray(value).dtype != object:
        return {name: np.asarray(value)}
    items = (value if isinstance(value, list) else np.ravel(value).tolist())[:MAX_CHANNELS]
    parts = [_flatten(name, item) for item in items if item is not None]
    # A cell or a struct for each channel becomes one matrix or list, with a row for each channel.
    merged: Variables = {}
    for key in dict.fromkeys(key for part in parts for key in part):
        arrays = [part[key] for part in parts if key in part]
        if len({(array.shape, array.dtype.kind == "U") for array in arrays}) == 1:
            stacked = np.stack(arrays)
            is_one_number = stacked.ndim == 1 and stacked.dtype.kind != "U" and len(set(stacked)) == 1
            merged[key] = arrays[0] if is_one_number else stacked
        else:
            merged |= {f"{key} {number}": array for number, array in enumerate(arrays, 1)}
    return merged


def _split_labchart(variables: Variables) -> Variables:
    """LabChart puts its channels end to end in `data`. Return those of the first block, at the top rate."""
    if not {"data", "datastart", "dataend", "titles", "samplerate"} <= set(variables):
        return variables
    titles = np.atleast_1d(variables["titles"])
    starts, ends, rates = (
        variables[key].reshape(len(titles), -1)[:, 0] for key in ("datastart", "dataend", "samplerate")
    )
    channels = zip(titles, starts.astype(int), ends.astype(int), rates, strict=True)
    fastest = {
        str(title).strip(): variables["data"][start - 1 : end]
        for title, start, end, rate in channels
        if rate == rates.max()
    }
    return fastest | {"fs": np.asarray(rates.max())}
