"""A whole task: does the shape of a beat tell whether it is ectopic? Use it with --plugin."""

import numpy as np
from pydantic import Field

import ecgswarm
from ecgswarm.tasks import ClassifierSettings, Examples, ExampleTask

REACH_SECONDS = 0.3  # A beat is taken from this long before its R peak to this long after.
TOLERANCE_SECONDS = 0.15  # A found beat takes the label of a reference beat that is this near.


class ShapeSettings(ClassifierSettings):
    points: int = Field(24, ge=2, le=200, description="A beat's shape is measured at this many points.")


class Shapes(ExampleTask):
    name = "shapes"
    settings = ShapeSettings

    def measure(self, settings, recording):
        """Each beat is an example. Its values are how far it lies from the recording's median beat."""
        lead = recording.signal[0]
        times = ecgswarm.find_beats(recording, lead=recording.leads[0]) / recording.fs
        if not len(times):
            raise ecgswarm.UserError(f"{recording.name} has no beat.")
        offsets = np.linspace(-REACH_SECONDS, REACH_SECONDS, settings.points)
        beats = np.interp((times[:, None] + offsets) * recording.fs, np.arange(len(lead)), lead)
        beats -= np.median(beats, axis=1, keepdims=True)
        return Examples(np.abs(beats - np.median(beats, axis=0)), times)

    def label(self, settings, recording, times):
        """A beat without a reference beat nearby gets None, which leaves it out."""
        if recording.labels is None:
            raise ecgswarm.UserError(f"{recording.name} has no beat labels.")
        labelled = recording.labels.samples / recording.fs
        nearest = np.searchsorted((labelled[1:] + labelled[:-1]) / 2, times)
        classes = np.where(recording.labels.symbols[nearest] == "N", "normal", "ectopic")
        return np.where(np.abs(labelled[nearest] - times) < TOLERANCE_SECONDS, classes, None)


ecgswarm.register_task("shapes", Shapes())
