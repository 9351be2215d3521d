"""The commands that the release answered, and that today's code must answer alike.

Each runs in a fresh copy of the samples, whose home is the default one.
"""

DATA = {
    "identify": "synthetic:subjects=10,recordings=2,seconds=8",
    "anomaly": "synthetic:subjects=4,recordings=1,seconds=130,ectopic=0.3",
    "classify": "synthetic:subjects=5,recordings=1,seconds=20,ectopic=0.3",
    "locate": "synthetic:subjects=4,recordings=1,seconds=8,ectopic=0.3",
}
TASKS = list(DATA)

# The release was stopped with Ctrl-C in the middle of this sweep, whose file is a shipped one.
UNFINISHED = f"sweep demo --data {DATA['identify']} --trials 6"
PLUGIN_SWEEP = "sweep amplitude.yaml"
CLASSIFY = "classify classify.model second.csv --fs 250"

# These have to give the same values. TASK.yaml says `version: 1`, and leaves every setting at its default.
SAME_VALUES = [
    *(f"run {task}.yaml --home new" for task in TASKS),
    *(f"sweep {task}.yaml --dry-run" for task in TASKS),
    "list",
    "report finished --out page.html --csv trials.csv",
    "export finished --top 3 --out best",
    "export demo --top 6 --out best",
    f"run exported.yaml --data {DATA['identify']}",
    "run init.yaml",
    "sweep init.yaml --dry-run",
    "ingest --list",
    "run amplitude.yaml --data cohort",
    "run amplitude.yaml --data cohort@c0d478735a51",
    "run amplitude.yaml --data clinic",
    "run amplitude.yaml --data /tmp/ecgswarm-samples/ward",
    "run identify.yaml --data cohort",
    "run amplitude.yaml",
    "identify identify.model person.csv --fs 250",
    "enrol identify.model first.csv --subject Ann --fs 250",
    "remove identify.model --subject synthetic_00002",
    CLASSIFY,
    "monitor first.csv --fs 250 --model anomaly.model --no-report",
    "monitor second.csv --fs 250 --state monitor.state --no-report",
]

# These have to keep their keys. Their values follow today's defaults, or the clock.
SAME_KEYS = [
    *(f"run {task} --data {data}" for task, data in DATA.items()),
    *(f"settings {task}" for task in TASKS),
    "init new.yaml --task anomaly",
    "inspect person.csv --fs 250 --plot beats.png",
    f"inspect {DATA['locate']}",
    "ingest person.csv --fs 250 --name another",
]

# Sweeps in the home. The recordings of `finished` are gone, so only its prepared beats can repeat it.
RERUNS = ["finished", *TASKS]

# These run with --store, on the documents that the release wrote to MongoDB.
ON_MONGODB = [
    "ingest --list",
    "run amplitude.yaml --data cohort",
    "run identify.yaml --data cohort",
]
