"""A saved view of MLflow's table of runs. Without one, it shows no scores and folds the trials away."""

import json

from orchestrator.tracking import client as tags
from orchestrator.tracking.records import SweepRecord

_KEY = "trials"
_MOST_SETTINGS = 20  # an experiment's tag holds 5,000 characters

VIEW_TAG = f"mlflow.sharedViewState.{_KEY}"


def describe_view(sweep: SweepRecord) -> str:
    """The value of the experiment's `VIEW_TAG`: the scores and the varied settings, best objective first."""
    columns = [
        *(f"metrics.`{name}`" for name in ("objective", "held_out", "best_baseline", "chance")),
        f"tags.`{tags.BEST}`",
        *(f"params.`{name}`" for name in sweep.plan.varied_names[:_MOST_SETTINGS]),
        "attributes.`Dataset`",
    ]
    state = {
        "orderByKey": columns[0],
        "orderByAsc": False,
        "selectedColumns": columns,
        "columnOrder": columns,
        "columnWidths": dict.fromkeys(columns[:-1], 120),
    }
    return json.dumps(
        {"name": "Trials by objective", "createdAt": round(sweep.started * 1000), "state": json.dumps(state)}
    )


def link_view(server: str, experiment_id: str) -> str:
    page = f"{server.rstrip('/')}/#/experiments/{experiment_id}/runs"
    return f"{page}?workflowType=machine_learning&viewStateShareKey={_KEY}"
