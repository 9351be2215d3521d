"""A saved view of MLflow's table of runs. Without one, it shows no scores and folds the trials away."""

import json
import re

from orchestrator.tracking import client as tags
from orchestrator.tracking.records import SweepRecord
from workers.tasks.outcome import Headline, Outcome

_KEY = "trials"
_MOST_SETTINGS = 20  # An experiment's tag holds 5,000 characters.

_TABLE_PIXELS = 1270  # MLflow leaves this much for the columns in a window 1,600 pixels wide.
_NAME_PIXELS = 130
_STATUS_PIXELS = 40  # The column "Created" cannot be hidden. At this width it shows only the status icon.
_USUAL_PIXELS = 80
_VERDICT_PIXELS = 76
_SORT_ICON_PIXELS = 16
_NARROWEST_PIXELS = 44
_PADDING_PIXELS, _LETTER_PIXELS = 24, 7

VIEW_TAG = f"mlflow.sharedViewState.{_KEY}"


def name_scores(headline: Headline) -> dict[str, float]:
    """The task's two main held-out scores, under metric keys whose first letters tell them apart."""
    scores = [(headline.metric, headline.value), *headline.also.items()][:2]
    return {re.sub(r"[^\w-]", "_", name, flags=re.ASCII)[:100] + ".held_out": value for name, value in scores}


def describe_view(sweep: SweepRecord, outcome: Outcome | None) -> str:
    """The value of the experiment's `VIEW_TAG`: the scores and the varied settings, best objective first."""
    scores = ["objective", *(name_scores(outcome.headline) if outcome else ["held_out"]), "difference"]
    # A score's name is never cut. If the settings then find no room, the table scrolls sideways.
    widths = {f"metrics.`{name}`": _fit(name) for name in scores}
    widths["metrics.`objective`"] += _SORT_ICON_PIXELS
    widths[f"tags.`{tags.VERDICT}`"] = _VERDICT_PIXELS
    fixed = {"attributes.`Run Name`": _NAME_PIXELS, "runDateAndNestInfo": _STATUS_PIXELS}
    room = _TABLE_PIXELS - sum((fixed | widths).values())
    settings = _share_width(sweep.plan.varied_names[:_MOST_SETTINGS], room)
    widths |= {f"params.`{name}`": pixels for name, pixels in settings.items()}
    state = {
        "orderByKey": "metrics.`objective`",
        "orderByAsc": bool(outcome and outcome.minimise),
        "selectedColumns": list(widths),
        "columnOrder": [*fixed, *widths],
        "columnWidths": fixed | widths,
    }
    return json.dumps(
        {"name": "Trials by objective", "createdAt": round(sweep.started * 1000), "state": json.dumps(state)}
    )


def _fit(name: str) -> int:
    return max(_USUAL_PIXELS, _PADDING_PIXELS + _LETTER_PIXELS * len(name))


def _share_width(names: list[str], room: int) -> dict[str, int]:
    """Give each column the width of its name. If there is no room for that, narrow the widest ones first."""
    wanted = {name: _fit(name) for name in names}
    widest = max(wanted.values(), default=0)
    while widest > _NARROWEST_PIXELS and sum(min(pixels, widest) for pixels in wanted.values()) > room:
        widest -= 1
    return {name: min(pixels, widest) for name, pixels in wanted.items()}


def link_view(server: str, experiment_id: str) -> str:
    page = f"{server.rstrip('/')}/#/experiments/{experiment_id}/runs"
    return f"{page}?workflowType=machine_learning&viewStateShareKey={_KEY}"
