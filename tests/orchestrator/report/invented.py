"""Sweeps with made-up scores, held in memory, and a reader of the pages that are made of them."""

import base64
import csv
import io
from dataclasses import dataclass, field
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np

from orchestrator.spec.plan import Plan
from orchestrator.tracking.reader import RecordedSweep, TrialResult
from orchestrator.tracking.records import SweepRecord
from orchestrator.tracking.writer import list_metrics
from workers.tasks.outcome import Headline, Outcome
from workers.tasks.per_subject import PerSubject, count_ratio

DATA = {
    "name": "ward 7",
    "synthetic": False,
    "fingerprint": "f" * 64,
    "subjects": 20,
    "recordings": 40,
    "leads": ["II"],
    "skipped": [],
    "duplicates": [],
    "warnings": [],
}
HEADLINE = {
    "metric": "top-1 per beat",
    "held_out": "10 control subjects",
    "protocol": "cross-record",
    "value": 0.8,
    "interval": (0.7, 0.9),
    "chance": 0.05,
    "baselines": {"lda": 0.6},
}


@dataclass(frozen=True)
class Invented(RecordedSweep):
    outcomes: dict = field(default_factory=dict)

    def outcome(self, trial):
        return self.outcomes[trial.number]


def outcome(objective=0.5, figures=(), warnings=(), right=None, **headline):
    """`right` is how many of each subject's 100 probes the model names. The baseline names 60."""
    per_subject = None
    if right is not None:
        names, probes = [f"s{n}" for n in range(len(right))], np.full(len(right), 100)
        rivals = {"lda": count_ratio(probes * 0.6, probes)}
        per_subject = PerSubject.of("ratio", names, count_ratio(right, probes), rivals)
        headline = {"value": np.mean(right) / 100} | headline
    return Outcome(
        objective=objective,
        metrics={"top1": objective},
        headline=Headline(**HEADLINE | headline),
        figures=list(figures),
        warnings=list(warnings),
        per_subject=per_subject,
    )


def invent(*trials, data=None, skipped_cells=None, planned=None, **plan):
    """A trial is its varied settings and its result: an objective, an Outcome or (status, cause)."""
    plan = Plan(**{"name": "made-up", "task": "not-installed"} | plan)
    defaults = {"seed": 0} | dict.fromkeys([*plan.grid_names, *plan.space])
    counts, records, outcomes = {}, [], {}
    for number, (params, result) in enumerate(trials, 1):
        cell = max((n for n, c in enumerate(plan.cells) if c.items() <= params.items()), default=0)
        counts[cell] = counts.get(cell, 0) + 1
        known = {"number": number, "cell": cell, "configuration": (counts[cell] - 1) // len(plan.repeats)}
        known |= {
            "params": params,
            "settings": defaults | params,
            "started": 0,
            "ended": 1,
            "data_key": "key",
        }
        if isinstance(result, tuple):
            known |= {"status": result[0], "cause": result[1], "metrics": {}}
        else:
            found = outcomes[number] = result if isinstance(result, Outcome) else outcome(result)
            known |= {"status": "finished", "objective": found.objective, "held_out": found.headline.value}
            known |= {"metrics": list_metrics(found)}
        records.append(TrialResult(run_id=f"{number:032x}", **known))
    configurations = planned or max(1, max(counts.values(), default=1) // len(plan.repeats))
    sweep = SweepRecord(
        id="id",
        started=0,
        plan=plan.model_copy(update={"search": plan.search.model_copy(update={"trials": configurations})}),
        objective="top-1 on the optimisation subjects",
        settings=defaults,
        datasets={"key": DATA | (data or {})},
        skipped_cells=skipped_cells or {},
        versions={"ecgswarm": "0"},
    )
    return Invented(None, "parent", "1", "complete", sweep, records, outcomes=outcomes)


class Page(HTMLParser):
    """`text` is what a reader sees, `plots` has the texts inside each plot, and `csv` the download's rows."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.plots, self.csv, self._texts, self._plot = [], {}, [], [], None
        self.feed(path.read_text(encoding="utf-8").partition("</head>")[2])
        self.text = " ".join("".join(self._texts).split())

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.append(tag)
        self._texts.append(" " if tag in ("td", "th", "dd", "span") else "")
        self._plot = attributes.get("data-plot", self._plot)
        if tag == "img":
            picture = ElementTree.fromstring(decode(attributes["src"]))
            self.plots[self._plot] = [text.text for text in picture.iterfind(".//{*}text")]
        if "download" in attributes:
            self.csv = read_csv(decode(attributes["href"]))

    def handle_data(self, data):
        self._texts.append(data)


def decode(address):
    return base64.b64decode(address.partition(";base64,")[2])


def read_csv(content):
    return list(csv.DictReader(io.StringIO(content.decode(), newline="")))
