"""The setting that every task has for the checks of signal quality."""

from typing import Annotated

from pydantic import Field

SignalChecks = Annotated[
    bool,
    Field(
        description="Tell poor and noisy signal from ECG, and pass over pacing spikes and tall T waves. "
        "With false, the beat detector takes all signal for ECG."
    ),
]
