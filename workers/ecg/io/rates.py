"""The sampling rate: from the file, else from the user, and never a guess."""

from workers.ecg.limits import check_rate
from workers.errors import UserError


def choose_rate(
    stated: float | None, given: float | None, where: str, warnings: list[str], hint: str = ""
) -> float:
    """Return the rate in Hz that the file states, else the one that the user gave. `hint` ends a refusal."""
    fs = given if stated is None else stated
    if fs is None:
        raise UserError(f"{where} states no sampling rate. Give it in Hz with --fs. {hint}".rstrip())
    check_rate(fs, where)
    if given is not None and not abs(given - fs) <= 1e-3 * fs:
        warnings.append(f"The file's own rate of {fs:g} Hz is used, not --fs {given:g}.")
    return float(fs)
