"""A task with one label for each recording, which comes from the user's table. Only `measure` is left."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field

from workers.ecg.leads import choose_lead
from workers.ecg.recording import Recording, Source
from workers.store.interface import Store
from workers.tasks.core.classifier.baselines import TUNED_BOOSTING, TUNED_FOREST, TUNED_LOGISTIC
from workers.tasks.core.classifier.example_model import describe_model, measure_examples
from workers.tasks.core.classifier.example_task import ExamplePipeline, MeasuredTask
from workers.tasks.core.classifier.inputs import ENCODED, Blocks, Scaling
from workers.tasks.core.classifier.labelling import Labelling, WithoutLabels, find_column
from workers.tasks.core.classifier.learners import FINAL
from workers.tasks.core.classifier.mistakes import cut_excerpt, find_mistakes
from workers.tasks.core.classifier.pipeline import Classifier, Outputs, Pipeline
from workers.tasks.core.classifier.recording_model import FORMAT, RecordingHeader, weigh_chances
from workers.tasks.core.classifier.saved import pack_classifier
from workers.tasks.core.classifier.settings import CLASSIFIER_HEADINGS, SCALAR, ClassifierSettings
from workers.tasks.core.classifier.strata import split_by_class
from workers.tasks.core.classifier.stretching import StretchedScaling
from workers.tasks.core.classifier.task import Tested, TrainedClassifier
from workers.tasks.core.confusions import count_confusions, measure_macro_f1
from workers.tasks.core.predictions import Predictions
from workers.tasks.core.split import Split
from workers.tasks.core.targets import fold
from workers.tasks.core.trial import Findings, Study
from workers.tasks.dataset import Dataset, Prepared, Progress, prepare_dataset
from workers.tasks.interface import Trial
from workers.tasks.outcome import Outcome
from workers.tasks.part_settings import HTM

_LABEL_SETTINGS = ("target", "positive")
_SHOWN_CLASSES = 6  # With more, their scores are in the JSON alone.


def _spell_number(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


class RecordingSettings(ClassifierSettings):
    headings: ClassVar[dict[str, tuple[str, ...]]] = {
        "Labels": (*_LABEL_SETTINGS, "favour_rare", "subject_examples"),
        **CLASSIFIER_HEADINGS,
    }

    target: str | None = Field(
        None, description="This column or header field holds the labels. With null, it is `label`."
    )
    positive: Annotated[str | bool | None, BeforeValidator(_spell_number)] = Field(
        None, description="Tell this from all else: a code such as AFIB, any of 'AFIB,AFLT', or '>=65'."
    )
    favour_rare: float = Field(
        0.35, ge=0, le=1, description="Every model's answers lean to rare classes: 0 not at all, 1 fully."
    )
    subject_examples: int = Field(
        30, ge=1, description="At most so many of a subject's windows of one class are learned from."
    )
    protocol: Literal["grouped"] = Field("grouped", description="The split is by subject, class by class.")
    always_train_share: None = Field(None, description="Every training subject is validated on.")


R = TypeVar("R", bound=RecordingSettings)


class RecordingPipeline(ExamplePipeline[R]):
    """A model learns from windows. A recording's probabilities are the mean of its windows'."""

    input_settings: ClassVar[tuple[str, ...]] = ("subject_examples",)
    scoring_settings = ("favour_rare",)

    def __init__(self, study: Study[R]) -> None:
        self._places: dict[str, int] = {}
        super().__init__(study)
        self.width = study.data.entries[0].meta["width"]
        if self.settings.encoder == SCALAR:
            self.views = [len(columns) for columns in self.list_views()]
        sizes = np.zeros(len(self.classes))
        for subject in self.split.choosing:
            counts = np.sum([self.count_classes(position) for position in subject.positions], axis=0)
            sizes += np.minimum(counts, self.settings.subject_examples)
        # The macro F1 counts every class alike, so the likeliest class is not always the best answer.
        self.weights = (sizes.sum() / sizes) ** self.settings.favour_rare

    def list_views(self) -> list[np.ndarray]:
        """Return the columns of the measured values that each view has. Others are not used."""
        return [np.arange(self.width)]

    def find_label(self, name: str) -> int:
        """A second data set may spell a class otherwise."""
        if name not in self._places:
            keys = list(map(fold, self.classes))
            self._places[name] = keys.index(fold(name)) if fold(name) in keys else len(keys)
        return self._places[name]

    def list_caps(self) -> Sequence[int | None]:
        return [self.settings.subject_examples] * len(self.classes)

    def fit_scaling(self, blocks: Blocks, labels: np.ndarray) -> Scaling:
        if ENCODED in blocks:
            return super().fit_scaling(blocks, labels)
        return StretchedScaling.fit(blocks, labels, np.concatenate(self.list_views()))

    def rate(self, truth: np.ndarray, chances: np.ndarray) -> float:
        answers, classes = weigh_chances(chances, self.weights).argmax(axis=1), len(self.classes)
        return measure_macro_f1(count_confusions(truth, answers, classes), classes)

    def predict_fold(self, classifier: Classifier, fold: int) -> Outputs:
        return {name: self._pool(one) for name, one in super().predict_fold(classifier, fold).items()}

    def _pool(self, windows: Predictions) -> Predictions:
        firsts = np.flatnonzero(np.diff(windows.recordings, prepend=-1))
        scores = weigh_chances(np.add.reduceat(windows.scores.astype(np.float64), firsts), self.weights)
        return replace(windows.take(firsts), answers=scores.argmax(axis=1).astype(np.int16), scores=scores)


class RecordingTask(MeasuredTask[R]):
    """Write `measure`, which gives a row of values for a recording or for each of its windows.

    To add settings, derive a class from `RecordingSettings`.
    """

    settings: type[R] = RecordingSettings  # type: ignore[assignment]
    pipeline: type[Pipeline[Any]] = RecordingPipeline
    rivals = (TUNED_BOOSTING, TUNED_FOREST, TUNED_LOGISTIC)
    trial_settings: ClassVar[Sequence[str]] = ("favour_rare", "subject_examples")
    example_noun = "recording"
    version: ClassVar[int] = 1  # A built-in task raises it when a change of code changes its values.

    def prepare(self, settings: R, source: Source, store: Store, progress: Progress | None = None) -> Dataset:
        return self._prepare(settings, source, store, progress, trains=True)

    def prepare_test(
        self, settings: R, source: Source, store: Store, progress: Progress | None = None
    ) -> Dataset:
        return self._prepare(settings, source, store, progress, trains=False)

    def _prepare(
        self, settings: R, source: Source, store: Store, progress: Progress | None, trains: bool
    ) -> Dataset:
        # The labels come first, so that a mistake in them is told before the long work.
        labelling = Labelling.read(find_column(source, store, settings.target), settings.positive, trains)
        measuring = settings.model_dump(mode="json", include=set(self.preparation) - set(_LABEL_SETTINGS))
        recipe = {"task": self.name, "version": self.version, "settings": measuring}
        convert = partial(_convert, self.measure, settings)
        plain: Any = WithoutLabels(source)
        measured = prepare_dataset(
            plain, store, recipe, convert, settings.strict, progress, files=self.files, targets="ignored"
        )
        return labelling.attach(measured, source, trains)

    def draw_split(self, settings: R, data: Dataset) -> Split:
        return split_by_class(settings, data.entries, data.info["unused_subjects"])

    def save(self, trained: TrainedClassifier[R], study: Study[R], path: Path) -> None:
        pipeline: Any = trained.pipeline
        about = dict(describe_model(self.name, trained))
        header = RecordingHeader(**about, target=study.data.info["target"], weights=pipeline.weights.tolist())
        FORMAT.save(path, header, pack_classifier(trained.classifier))

    def evaluate(self, settings: R, data: Dataset, trial: Trial) -> Outcome:
        outcome = super().evaluate(settings, data, trial)
        scores, ours = outcome.headline.baselines, [rival.name for rival in self.rivals]
        best = max(scores, key=scores.__getitem__, default="")
        if trial.save and settings.model == HTM and best in ours and scores[best] > outcome.headline.value:
            outcome.warnings.append(f"The HTM is saved. {best} scores higher: --set model={best} saves that.")
        return outcome

    def describe(self, tested: Tested[R]) -> Findings:
        findings, pipeline = super().describe(tested), tested.pipeline
        metrics, info = dict(findings.metrics), pipeline.data.info
        mistakes, drawn = find_mistakes(pipeline.data, tested.outputs[FINAL], pipeline.labels)
        metrics |= {
            "recordings": metrics.pop("examples"),
            "class_recordings": dict(
                zip(pipeline.classes, tested.confusions.sum(axis=1).tolist(), strict=False)
            ),
            "mistakes": mistakes,
            **{key: info[key] for key in ("target", "unlabelled", "rare_classes")},
        }
        shown = pipeline.classes if len(pipeline.classes) <= _SHOWN_CLASSES else []
        also = {f"F1 {name}": metrics["f1"][name] for name in shown}
        also |= {f"AUROC {name}": metrics["auroc"][name] for name in shown}
        also = {name: value for name, value in also.items() if value is not None} | findings.headline.also
        return replace(
            findings,
            metrics=metrics,
            headline=findings.headline.model_copy(update={"also": also}),
            figures=[*findings.figures, drawn],
            warnings=[*info["label_warnings"], *findings.warnings],
        )


def _convert(measure: Any, settings: RecordingSettings, recording: Recording) -> Prepared:
    # The measurements outlive the labels, so they must not be able to depend on them.
    arrays, warnings = measure_examples(measure, settings, replace(recording, targets={}))
    lead = choose_lead(recording, settings.lead)
    arrays["excerpt"] = cut_excerpt(recording.signal[lead], recording.fs)
    return Prepared(lead, arrays, {"width": arrays["values"].shape[1], "warnings": warnings})
