"""NumPy's .npy and .npz files. Pickled objects in them are never loaded."""

from pathlib import Path

import numpy as np

from workers.ecg.io.arrays.variables import Variables, read_variables
from workers.ecg.io.libraries import check_zip, decoding
from workers.ecg.io.options import ReadOptions
from workers.ecg.limits import MAX_ARRAY_BYTES, check_size
from workers.ecg.recording import Recording
from workers.errors import UserError

_PICKLED = "pickled Python objects, which are never loaded because they can run code"


def read_npy(path: Path, options: ReadOptions) -> Recording:
    check_size(path, MAX_ARRAY_BYTES)
    with decoding(path, "a NumPy array"):
        try:
            # Mapping the file checks that it holds what its header claims, before any room is made.
            array = np.asarray(np.lib.format.open_memmap(path, "r"))
        except ValueError as error:
            if _is_about_pickle(error):
                raise UserError(f"{path} holds {_PICKLED}. Save plain arrays with numpy.savez.") from error
            raise
    return read_variables(path, _split_fields("", array), options, [])


def read_npz(path: Path, options: ReadOptions) -> Recording:
    variables: Variables = {}
    pickled = []
    with decoding(path, "a NumPy archive"):
        members = check_zip(path)
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            for name in (member.removesuffix(".npy") for member in members if member.endswith(".npy")):
                try:
                    variables |= _split_fields(name, np.asarray(archive[name]))
                except ValueError as error:
                    if not _is_about_pickle(error):
                        raise
                    pickled.append(name)
    if pickled and not any(array.size > 1 for array in variables.values()):
        raise UserError(f"{path} holds {_PICKLED}. Save plain arrays with numpy.savez.")
    warnings = [f"Left out for holding {_PICKLED}: {', '.join(pickled)}."] if pickled else []
    return read_variables(path, variables, options, warnings)


def _is_about_pickle(error: ValueError) -> bool:
    return "Python objects" in str(error) or "Object arrays" in str(error)


def _split_fields(name: str, array: np.ndarray) -> Variables:
    """Each field of a structured array is a variable."""
    if not array.dtype.names:
        return {name: array}
    return {f"{name}.{field}" if name else field: array[field] for field in array.dtype.names}
