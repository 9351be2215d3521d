"""The text at the top of a sweep's run in MLflow. It leads with the verdict."""

import re
import shlex

from orchestrator.common.console import clean
from orchestrator.common.redaction import remove_login
from orchestrator.data.prepare import describe_data
from orchestrator.spec.plan import describe_values
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.records import SweepRecord, TrialRecord
from orchestrator.tracking.splits import warn_of_varied_splits
from workers.tasks.outcome import Outcome
from workers.tasks.wording import format_difference, list_other_scores, state_verdict

_LONGEST = 5000  # MLflow takes no longer tag.


def describe_winner(
    tracking: Tracking, sweep: SweepRecord, best: TrialRecord, outcome: Outcome, trials: int
) -> str:
    """As Markdown."""
    data = describe_data(sweep.datasets.get(best.data_key, sweep.data))
    details = [
        *(_list_winners(outcome) or [f"Best: trial {best.number} of {trials}, by {sweep.objective}."]),
        f"Protocol: {outcome.headline.protocol}. Data: {data}.",
        *(f"Warning: {warning}" for warning in [*warn_of_varied_splits(sweep.plan), *outcome.warnings]),
        sweep.plan.description,
    ]
    paragraphs = [
        f"**{escape_markdown(state_verdict(outcome))}**",
        escape_markdown(list_other_scores(outcome.headline)),
        escape_markdown(f"On the test data: {state_verdict(outcome.test)}" if outcome.test else ""),
        escape_markdown(_list_ablations(outcome)),
        f"Rerun it: `{_write_rerun(tracking, sweep.plan.name)}`",
        *map(escape_markdown, details),
    ]
    return "\n\n".join(filter(None, paragraphs))[:_LONGEST]


def _list_winners(outcome: Outcome) -> list[str]:
    return [
        f"Fold {one['fold']}: trial {one['trial']} won. {describe_values(one['params']):.200}"
        for one in outcome.metrics.get("selection", {}).get("winners", ())
    ]


def _list_ablations(outcome: Outcome) -> str:
    changes = [
        f"{name} {format_difference(found.difference, found.interval)}"
        for name, found in (outcome.ablations or {}).items()
        if found.difference is not None
    ]
    return f"Taking a part away changes the score by: {'; '.join(changes)}." if changes else ""


def _write_rerun(tracking: Tracking, name: str) -> str:
    server = ["--tracking-uri", remove_login(tracking.submitter_uri)] if tracking.is_server else []
    return shlex.join(["ecgswarm", "rerun", name, *server])


def escape_markdown(text: str) -> str:
    """Text that stays text in Markdown."""
    return re.sub(
        r"[\\`*_\[\]<>&#|~!]|^[-+=]|(?<=^\d)[.)]",
        lambda match: f"&#{ord(match[0])};",
        " ".join(clean(text).split()),
    )[:4000]
