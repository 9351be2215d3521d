"""The settings of beat classification."""

from typing import Literal

import pywt
from pydantic import Field, field_validator

from workers.ecg.beats.segments import SegmentName
from workers.ecg.dsp.denoise import Denoiser
from workers.errors import suggest
from workers.tasks.common.supervised.learners import Problem
from workers.tasks.common.supervised.settings import SupervisedSettings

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


class ClassifySettings(SupervisedSettings):
    # Beats
    classes: Literal["NSVF", "NSVFQ", "NSV"] = Field(
        "NSVF", description="The classes that are learned and averaged. Other beats still count as errors."
    )
    positions: Literal["annotated", "detected"] = Field(
        "annotated", description="Where held-out beats are. With detected, missed and false beats count."
    )
    second_lead: str | None = Field(
        AUTO, description="A further lead's name; auto: the first other one, if there is one; none: no other."
    )
    normal_beats: int | None = Field(
        700, ge=1, description="The most N beats of one subject that are learned from. null: all."
    )
    ectopic_beats: int | None = Field(250, ge=1, description="The same for each other class.")

    # Steps
    denoise: Denoiser = Field("none", description="How the signal is cleaned before segments are cut.")
    segment: SegmentName = Field("centred", description="The part of the signal that stands for a beat.")
    segment_samples: int = Field(256, ge=16, le=2048, description="Its length, at 360 Hz if it is centred.")
    features: str = Field("relative", description=f"One or more of {', '.join(FEATURES)}, with commas.")
    wavelet: str = Field("db2", description="Of the wavelet features: any discrete wavelet of PyWavelets.")
    wavelet_level: int = Field(4, ge=2, le=8, description="Their coarsest level.")
    pca_components: int = Field(6, ge=1, le=256, description="Of pca, and of each level of wavelet_pca.")
    ica_components: int = Field(14, ge=1, le=256, description="Of ica.")
    keep_features: int | None = Field(
        None, ge=1, description="How many features recursive elimination keeps. Default: all."
    )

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
    def problem(self) -> Problem:
        waves = self.feature_names == ["raw"] and self.keep_features is None
        return Problem(len(self.classes), self.leads if waves else 0)
