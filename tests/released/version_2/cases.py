"""What commit dcb158c answered, and what today's code must answer alike.

Each command runs in a fresh copy of the samples, whose home is the default one.
"""

import ecgswarm
from tests.released.cases import DATA, TASKS

PARTS = "--plugin parts.py"
UNFINISHED = "sweep unfinished.yaml"
CLASSIFY = "classify classify.model second.csv --fs 250"

# These have to give the same values. TASK.yaml says `version: 2`, and leaves every setting at its default.
# OLD-TASK.yaml sets what has been renamed since, and asks for test data and ablations.
SAME_VALUES = [
    *(f"run {task}.yaml --home new" for task in TASKS),
    *(f"run old-{task}.yaml --home new" for task in ("identify", "anomaly", "classify")),
    *(f"sweep {task}.yaml --dry-run" for task in TASKS),
    f"run own.yaml {PARTS}",
    f"run classify.yaml {PARTS}",
    f"run anomaly.yaml {PARTS}",
    f"run louder.yaml {PARTS}",
    f"run unpooled.yaml {PARTS}",
    "list",
    "compare anomaly:1 old-anomaly:2",
    "compare old-classify:1 old-classify:2",
    "report old-anomaly --out page.html --csv trials.csv",
    "export old-classify --top 2 --out best",
    "export old-identify --out best",
    "identify identify.model person.csv --fs 250",
    "enrol identify.model first.csv --subject Ann --fs 250",
    f"identify own.model person.csv --fs 250 {PARTS}",
    CLASSIFY,
    "monitor first.csv --fs 250 --model anomaly.model --no-report",
    "monitor second.csv --fs 250 --state monitor.state --no-report",
]

# These have to keep their keys. Their values follow today's defaults, or the clock.
SAME_KEYS = [
    *(f"settings {task}" for task in TASKS),
    "inspect person.csv --fs 250",
    f"inspect {DATA['locate']}",
    "ingest person.csv --fs 250 --name another",
]

RERUNS = [*TASKS, "old-identify", "old-anomaly", "old-classify --ablations", f"louder {PARTS}"]


def ask_python():
    """What the Python API gives for the samples, as JSON values."""
    results = ecgswarm.results("old-classify")
    best = results.best
    beats = ecgswarm.load_model("classify.model").classify("second.csv", fs=250)
    scored = ecgswarm.load_model("anomaly.model").score("first.csv", fs=250)
    fields = ("number", "run_id", "params", "settings", "objective", "held_out", "metrics", "verdict")
    return {
        "results": {name: getattr(results, name) for name in ("name", "status", "run_id")},
        "trials": results.trials.to_dict("list"),
        "best": {name: getattr(best, name) for name in fields},
        "compare": {**ecgswarm.compare(results.trial(1), results.trial(2)), "summary": None},
        "classified": {"labels": beats.labels.tolist(), "counts": beats.counts, "classes": beats.classes},
        "scored": scored[["beat", "time", "score", "alert", "status"]].to_dict("list"),
    }
