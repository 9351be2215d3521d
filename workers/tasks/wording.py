"""Verdicts in plain words, alike in the terminal, the report and MLflow."""

from workers.tasks.outcome import Headline, Outcome
from workers.tasks.verdict import FEWEST_SUBJECTS, Influence, Interval, Verdict

_MOST = 0.5  # A subject carries most of a difference if less than this share is left without them.


def state_verdict(outcome: Outcome) -> str:
    """The conclusion, its grounds, and then the held-out score."""
    return f"{state_conclusion(outcome)} {explain_verdict(outcome.verdict)} {state_score(outcome)}"


def state_conclusion(outcome: Outcome) -> str:
    """One sentence on the model against its strongest baseline."""
    verdict, model = outcome.verdict, outcome.headline.model
    if verdict.rival is None:
        return f"Unclear: there is no baseline to compare the {model} with."
    return compare_in_words(verdict, f"the {model}", f"the strongest baseline, {verdict.rival}")


def compare_in_words(verdict: Verdict, model: str, rival: str) -> str:
    if verdict.conclusion == "unclear":
        return f"Unclear: the data does not show whether {model} is better or worse than {rival}."
    return f"{capitalise(verdict.conclusion)}: {model} is {verdict.conclusion} than {rival}."


def explain_verdict(verdict: Verdict) -> str:
    """The difference, its interval, and what is left of it without the subject who adds most to it."""
    if verdict.difference is None:
        return "No difference can be measured."
    difference = f"The difference is {format_difference(verdict.difference, verdict.interval)}"
    if not verdict.subjects:
        return f"{difference}, but there are no results by subject to test it with."
    carrier = verdict.opposite_influence or verdict.influence
    sentences = [f"{difference} over {verdict.subjects} subject{'s' if verdict.subjects > 1 else ''}."]
    if carrier and (verdict.difference or carrier.difference):  # Nobody carries a tie.
        sentences.append(_state_influence(verdict.difference, carrier))
    if verdict.subjects < FEWEST_SUBJECTS:
        sentences.append(
            f"A conclusion takes at least {FEWEST_SUBJECTS} subjects. With fewer, intervals are too narrow."
        )
    return " ".join(sentences)


def _state_influence(difference: float, influence: Influence) -> str:
    subject, without = influence.subject, format_difference(influence.difference, influence.interval)
    if not difference:
        return f"Without subject {subject} it is {without}."
    if influence.difference / difference < _MOST:
        return f"Without subject {subject}, who carries most of it, it is {without}."
    return f"No one subject carries it: without {subject}, who adds most, it is {without}."


def state_score(outcome: Outcome) -> str:
    """The pooled score and the mean over subjects, beside the best baseline's and chance."""
    headline, verdict = outcome.headline, outcome.verdict
    interval = " (95% interval {:.3f} to {:.3f})".format(*headline.interval) if headline.interval else ""
    ours = f"{capitalise(headline.metric)} on {headline.held_out}: {headline.value:.3f}{interval}"
    theirs = (
        f"Best baseline: {verdict.rival}, {headline.baselines[verdict.rival]:.3f}" if verdict.rival else ""
    )
    if means := verdict.subject_means:
        ours += f"; mean over subjects {means.model:.3f}"
        theirs += f"; mean over subjects {means.rival:.3f}"
    return " ".join(
        f"{sentence}." for sentence in (ours, theirs, f"Chance: {headline.chance:.3f}") if sentence
    )


def state_subject_means(outcome: Outcome) -> str:
    means = outcome.verdict.subject_means
    if means is None:
        return ""
    model, rival = outcome.headline.model, outcome.verdict.rival
    return f"Mean over subjects: {model} {means.model:.3f}, {rival} {means.rival:.3f}"


def list_other_scores(headline: Headline) -> str:
    also = ", ".join(f"{name} {value:.3f}" for name, value in headline.also.items())
    return f"Also held out: {also}" if also else ""


def format_difference(difference: float, interval: Interval | None) -> str:
    """Such as '+0.012 (95% interval -0.004 to +0.030)'."""
    bounds = " (95% interval {} to {})".format(*map(format_signed, interval)) if interval else ""
    return f"{format_signed(difference)}{bounds}"


def format_signed(number: float) -> str:
    """Three decimals, or more where those would hide on which side of 0 the number lies."""
    return f"{number:+.3f}" if number == 0 or abs(number) >= 0.0005 else f"{number:+.1g}"


def capitalise(text: str) -> str:
    return text[:1].upper() + text[1:]
