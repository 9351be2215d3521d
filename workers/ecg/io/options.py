"""What the user can say about a recording that its file may not."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    fs: float | None = None  # Hz, for a file that states no rate
    date_order: str | None = None  # "dmy" or "mdy", for a date such as 01/02/2024
    leads: tuple[str, ...] = ()  # channels to read even if they are not named as ECG
    needs_signal: bool = True  # If not, beats and rhythms alone will do, even beats that nobody checked.
    rr_intervals: bool = False  # whether text files list RR intervals instead of samples
