"""What a trial found, in a form that tracking and reports can show for any task."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, model_validator

from workers.tasks.per_subject import PerSubject
from workers.tasks.verdict import Conclusion, Interval, Verdict, bound_scores, judge_baselines

TIME_KEYS = ("seconds", "times")  # the only metrics that differ between two runs of one configuration


class Headline(BaseModel):
    """The answer: one held-out score, and what it is compared with on the same held-out data."""

    model: str = "HTM"  # for people: what was scored
    metric: str  # for people, such as "top-1 per beat"
    held_out: str  # such as "45 control subjects"
    protocol: str  # its name and a few words; says "leaky" if it is
    value: float
    interval: tuple[float, float] | None = None  # 95%, by bootstrap over subjects
    chance: float
    baselines: dict[str, float]
    baseline_intervals: dict[
        str, Interval | None
    ] = {}  # ecgswarm fills these in from the results by subject.
    plain_merge: float | None = None  # the same score without the combiner
    also: dict[str, float] = {}  # Further held-out scores, by their names for people. The first matters most.


class Lines(BaseModel):
    """A line plot: a rank curve, an error trade-off, or beats laid over each other."""

    kind: Literal["lines"] = "lines"
    name: str  # a file name's stem, such as "rank_curve"
    title: str
    x_label: str
    y_label: str
    lines: dict[str, tuple[list[float], list[float]]]  # legend -> x, y
    log_x: bool = False
    steps: bool = False


class Confusion(BaseModel):
    """Counts, with the truth in rows and the answer in columns."""

    kind: Literal["confusion"] = "confusion"
    name: str = "confusion_matrix"
    title: str
    labels: list[str]
    counts: list[list[int]]


Figure = Annotated[Lines | Confusion, Field(discriminator="kind")]


class Ablation(BaseModel):
    """The held-out score with one part taken away."""

    value: float
    difference: float | None  # This score less the whole model's, so a part that helps gives a negative one.
    interval: Interval | None
    conclusion: Conclusion  # "worse" means that the part helps.
    changes: dict[str, Any]  # The settings that take the part away.
    per_subject: PerSubject | None = None  # Only a fold keeps these, so that the folds can be joined.

    @classmethod
    def of(cls, value: float, verdict: Verdict, changes: dict[str, Any]) -> Self:
        judged = verdict.model_dump(include={"difference", "interval", "conclusion"})
        return cls(value=value, changes=changes, **judged)


class Outcome(BaseModel):
    objective: float  # From optimisation subjects or training data only.
    metrics: dict[str, Any]  # The JSON that `run` prints. None stands for a score that is undefined.
    headline: Headline
    figures: list[Figure] = []
    warnings: list[str] = []  # Whole sentences, such as that columns are dead.
    per_subject: PerSubject | None = None  # Without it, the verdict is "unclear".
    test: "Outcome | None" = None  # Of the same trained models on `Trial.test`.

    # A task leaves these to ecgswarm.
    verdict: Verdict = Verdict()
    fingerprint: str = ""  # Of the recordings that were scored.
    minimise: bool = False  # Whether a lower objective is better.
    ablations: dict[str, Ablation] | None = None
    plugins: dict[str, str] = {}  # The users' parts, such as "encoder:bands", with the hash of their code.
    quick: bool = False  # Whether only a part of the held-out side was scored.

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if "verdict" not in self.model_fields_set:
            self.verdict = judge_baselines(self.headline.value, self.headline.baselines, self.per_subject)
            if self.per_subject:
                interval, self.headline.baseline_intervals = bound_scores(self.per_subject)
                self.headline.interval = self.headline.interval or interval
                self.metrics.setdefault("baseline_intervals", self.headline.baseline_intervals)
        self.metrics.setdefault("verdict", self.verdict.model_dump())
        if self.test:
            self.metrics["test"] = self.test.metrics
        return self

    def add_ablations(self, ablations: dict[str, Ablation]) -> None:
        self.ablations = ablations
        self.metrics["ablations"] = {
            name: one.model_dump(exclude={"per_subject"}) for name, one in ablations.items()
        }

    def add_test(self, test: "Outcome") -> None:
        self.test = test
        self.metrics["test"] = test.metrics
