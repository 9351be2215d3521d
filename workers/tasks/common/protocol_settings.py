"""The settings that say who takes part on which side, and how a second data set is read."""

import hashlib
from collections.abc import Iterable

from pydantic import Field

from workers.errors import UserError, suggest
from workers.tasks.interface import Settings


class ProtocolSettings(Settings):
    split_seed: int = Field(
        0, ge=0, lt=2**31, description="Another number draws the optimisation and control halves afresh."
    )
    leave_out: str | None = Field(None, description="These subjects take no part, as in '232' or 'ann,bo'.")
    test_lead: str | None = Field(
        None, description="This lead of --test-data is read. With null, it is `lead` if the data has that."
    )
    test_fs: float | None = Field(
        None,
        gt=0,
        description="Files of --test-data that state no rate are read at this. With null, at `fs`.",
    )


def hash_subject(name: str, split_seed: int) -> bytes:
    """Bytes that look random, from which a subject's side follows. The seed 0 hashes the name alone."""
    salted = f"{split_seed}:{name}" if split_seed else name
    return hashlib.sha256(salted.encode(errors="replace")).digest()


def find_left_out(settings: ProtocolSettings, subjects: Iterable[str]) -> set[str]:
    """The subjects that `leave_out` names. A name that the data lacks is refused."""
    known = set(subjects)
    if settings.leave_out in known:
        return {settings.leave_out}
    named = {name.strip() for name in (settings.leave_out or "").split(",")} - {""}
    for name in sorted(named - known):
        hint = suggest(name, known)
        raise UserError(f"leave_out names '{name}', who is no subject of this data. {hint:.300}")
    return named
