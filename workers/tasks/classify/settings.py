"""The settings of beat classification."""

from typing import Any, ClassVar, Literal

import pywt
from pydantic import Field, field_validator

from workers.ecg.beats.segments import SegmentName
from workers.ecg.dsp.denoise import Denoiser
from workers.errors import suggest
from workers.tasks.core import pooler_settings as common
from workers.tasks.core.classifier.settings import (
    CLASSIFIER_HEADINGS,
    SCALAR,
    ClassifierSettings,
    CombinerColumns,
    Groups,
    Penalty,
    Protocols,
)

FEATURES = (
    "relative",
    "rr",
    "statistical",
    "spectral",
    "moments",
    "wavelet",
    "wavelet_pca",
    "pca",
    "ica",
    "raw",
)
AUTO = "auto"


class ClassifySettings(ClassifierSettings):
    headings: ClassVar[dict[str, tuple[str, ...]]] = {
        "What matters most": ("model", "protocol", "classes", "features", "penalty", "positions"),
        "The beats that are learned from": ("second_lead", "normal_beats", "ectopic_beats", "rebalance"),
        "Features": (
            *("denoise", "segment", "segment_samples", "wavelet", "wavelet_level"),
            *("pca_components", "ica_components", "keep_features"),
        ),
        **CLASSIFIER_HEADINGS,
    }
    main_settings: ClassVar[tuple[str, ...]] = (
        *ClassifierSettings.main_settings,
        *("classes", "features", "positions", "second_lead"),
    )
    version_1_defaults: ClassVar[dict[str, Any]] = {
        "normal_beats": 700,
        "columns": 512,
        "groups": 32,
        "background": 0.5,
        "penalty": 0.015,
        "combiner_columns": 512,
        "combiner_weight": 0.3,
    }

    protocol: Protocols = "inter-patient"

    # Beats
    classes: Literal["NSVF", "NSVFQ", "NSV"] = Field(
        "NSVF", description="These classes are learned and averaged. Other beats still count as errors."
    )
    positions: Literal["annotated", "detected"] = Field(
        "annotated",
        description="Held-out beats are taken from here. With detected, missed and false beats count.",
    )
    second_lead: str | None = Field(
        AUTO,
        description="This lead is read too. auto takes the first other one, if any, and none takes no other.",
    )
    normal_beats: int | None = Field(
        500, ge=1, description="At most this many N beats of a subject are learned from. With null, all are."
    )
    ectopic_beats: int | None = Field(250, ge=1, description="This is the same limit for each other class.")

    # Steps
    denoise: Denoiser = Field("none", description="This cleans the signal before segments are cut.")
    segment: SegmentName = Field("centred", description="This part of the signal stands for a beat.")
    segment_samples: int = Field(
        256, ge=16, le=2048, description="A segment has this many samples, at 360 Hz if it is centred."
    )
    features: str = Field(
        "relative", description=f"The model sees one or more of these, with commas: {', '.join(FEATURES)}."
    )
    wavelet: str = Field("db2", description="The wavelet features use this discrete wavelet of PyWavelets.")
    wavelet_level: int = Field(4, ge=2, le=8, description="The wavelet features go down to this level.")
    pca_components: int = Field(
        6, ge=1, le=256, description="pca, and each level of wavelet_pca, keeps this many components."
    )
    ica_components: int = Field(14, ge=1, le=256, description="ica keeps this many components.")
    keep_features: int | None = Field(
        None, ge=1, description="Recursive elimination keeps this many features. With null, all are kept."
    )

    # These were chosen on the folds of DS1.
    columns: common.Columns = 1024
    groups: Groups = 64
    background: common.Background = 1.0
    penalty: Penalty = 0.001
    combiner_columns: CombinerColumns = 1024
    combiner_weight: common.CombinerWeight = 0.1

    @field_validator("features")
    @classmethod
    def _check_features(cls, text: str) -> str:
        for name in text.split(","):
            if name.strip() not in FEATURES:
                raise ValueError(f"there are no features '{name.strip()}'. {suggest(name, FEATURES)}")
        return text

    @field_validator("wavelet")
    @classmethod
    def _check_wavelet(cls, name: str) -> str:
        known = pywt.wavelist(kind="discrete")
        if name not in known:
            raise ValueError(f"there is no discrete wavelet '{name}'. {suggest(name, known)}")
        return name

    @property
    def feature_names(self) -> list[str]:
        chosen = {name.strip() for name in self.features.split(",")}
        return [name for name in FEATURES if name in chosen]

    @property
    def further_lead(self) -> str | None:
        return None if (self.second_lead or "none").casefold() == "none" else self.second_lead

    @property
    def leads(self) -> int:
        return 2 if self.further_lead else 1

    @property
    def wave_channels(self) -> int:
        """How many waves lie end to end in a model's row. It is 0 if the row holds features."""
        is_wave = self.feature_names == ["raw"] and self.keep_features is None and self.encoder == SCALAR
        return self.leads if is_wave else 0
