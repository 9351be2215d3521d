"""The settings that every task on the core has."""

from typing import Any, ClassVar

from pydantic import Field

from workers.tasks.part_settings import PartSettings

# These say who is on which side, and how a second data set is read. No model depends on them otherwise.
SIDE_SETTINGS = ("split_seed", "leave_out", "fold_column", "test_lead", "test_fs")


class CoreSettings(PartSettings):
    split_seed: int = Field(
        0, ge=0, lt=2**31, description="Another number draws afresh who is held out. On MIT-BIH, 0 is DS2."
    )
    leave_out: str | None = Field(None, description="These subjects take no part, as in '232' or 'ann,bo'.")
    fold_column: str | None = Field(
        None,
        description="This column of a manifest gives the folds of --cross-validate, or 'none' does not. "
        "With null, it is `fold` or `strat_fold` if there is one.",
    )
    test_lead: str | None = Field(
        None, description="This lead of --test-data is read. With null, it is `lead` if the data has that."
    )
    test_fs: float | None = Field(
        None,
        gt=0,
        description="Files of --test-data that state no rate are read at this. With null, at `fs`.",
    )
    signal_checks: bool = Field(
        True,
        description="Tell poor and noisy signal from ECG, and pass over pacing spikes and tall T waves. "
        "With false, the beat detector takes all signal for ECG.",
    )

    plain_intervals: bool = Field(
        False,
        description="The JSON's `intervals` take plain percentiles, which are too narrow for few subjects.",
    )
    portable_rounding: bool = Field(
        True, description="Round alike on every processor. With false, another one may give other scores."
    )

    version_1_defaults: ClassVar[dict[str, Any]] = {"signal_checks": False}
    version_2_defaults: ClassVar[dict[str, Any]] = {"plain_intervals": True, "portable_rounding": False}
