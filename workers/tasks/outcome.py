"""What a trial found, in a form that tracking and reports can show for any task."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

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
    plain_merge: float | None = None  # the same score without the combiner
    also: dict[str, float] = {}  # further held-out scores, by their names for people


def state_verdict(headline: Headline) -> str:
    """The held-out score and what it is compared with, in a sentence or two."""
    interval = " (95% interval {:.3f} to {:.3f})".format(*headline.interval) if headline.interval else ""
    best = max(headline.baselines.items(), key=lambda item: item[1], default=None)
    baseline = f" Best baseline: {best[0]}, {best[1]:.3f}." if best else ""
    return (
        f"{capitalise(headline.metric)} on {headline.held_out}: {headline.value:.3f}{interval}."
        f"{baseline} Chance: {headline.chance:.3f}."
    )


def list_other_scores(headline: Headline) -> str:
    also = ", ".join(f"{name} {value:.3f}" for name, value in headline.also.items())
    return f"Also held out: {also}" if also else ""


def capitalise(text: str) -> str:
    return text[:1].upper() + text[1:]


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


class Outcome(BaseModel):
    objective: float  # from optimisation subjects or training data only; higher is better
    metrics: dict[str, Any]  # the JSON that `run` prints; None stands for a score that is undefined
    headline: Headline
    figures: list[Figure] = []
    warnings: list[str] = []  # whole sentences, such as that columns are dead
