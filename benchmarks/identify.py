"""The tables of docs/results/identify.md and thesis.md. Scores are over all probes."""

import argparse
import json
from collections.abc import Callable, Iterator
from functools import cache, reduce
from operator import getitem
from pathlib import Path
from statistics import mean
from typing import Any

import ecgswarm
from orchestrator.spec.loader import load_plan
from workers.tasks.identify.settings import IdentifySettings

FOLDS = 5
ONE_VIEW = IdentifySettings.fill_version_1({})
CASES = [("ecgiddb", "pooled"), ("ecgiddb", "cross-record"), ("ecgiddb", "cross-day"), ("chapman", "pooled")]
OPTIONS: list[tuple[str, dict[str, Any]]] = [
    ("ecgiddb", {}),
    ("ecgiddb", {"window_seconds": 5}),
    ("ecgiddb", {"filter": False}),
    ("ecgiddb", {"channels": "amplitude"}),
    ("ecgiddb", {"accept": "personal"}),
    ("ecgiddb", {"cells": 4}),
    ("ecgiddb", {"readout_rank": 0}),
    ("ecgiddb", {"background": 0.0}),
    ("chapman", {}),
    ("chapman", {"lead": "V1"}),
    ("chapman", {"extra_leads": "V1"}),
    ("chapman", {"subjects": 400}),
    ("chapman", {"subjects": 400, "balance": True}),
]
# Each step gives these settings their values in the one-view model, which a `version: 1` file gets.
ABLATION = {
    "the recipe": [],
    "no temporal memory": ["cells", "memory_steps", "memory_weight", "memory_threshold", "memory_segments"],
    "no second layer": ["top_columns", "top_rows", "top_active"],
    "filter": ["filter"],
    "12.5% of the columns active, not 2%": ["active_fraction"],
    "columns in 64 groups along time": [
        *("groups", "column_rows", "potential_radius", "potential_share", "wrap")
    ],
    "amplitude and slope as runs of bits, not an image": ["encoder", "encoder_bits"],
    "2,048 columns, not 576": ["columns"],
    "slower learning, with boosting": ["increment", "decrement", "connected", "initial", "boost"],
    "learn from a sample": ["sample_beats", "calibration_beats"],
    "whitened cosine, not naive Bayes": ["readout"],
    "a distorted copy of each beat": ["copies"],
    "4 shards": ["shards"],
    "the combiner": ["combiner"],
}

Row = dict[str, Any]
Run = Callable[..., dict[str, Any]]


def pick(metrics: dict[str, Any], *paths: str) -> Row:
    return {path: reduce(getitem, path.split("."), metrics) for path in paths}


def pick_usual(metrics: dict[str, Any], *paths: str) -> Row:
    return pick(metrics, "top1", *paths) | {name: one["top1"] for name, one in metrics["baselines"].items()}


def headline(run: Run) -> Iterator[Row]:
    """Five folds over all subjects, with what `--ablations` takes away."""
    for data, protocol in CASES:
        metrics = run(data, folds=FOLDS, protocol=protocol)
        pooled = metrics["cross_validation"]
        yield {
            "data": data,
            "protocol": protocol,
            **pick(pooled, "value", "interval", "baselines", "verdict"),
            **pick(pooled["folds"][0], "probes", "top3", "record_top1", "eer"),
            "ablations": metrics["ablations"],
        }


def shards(run: Run) -> Iterator[Row]:
    for count in (1, 4, 16):
        yield {"shards": count, **pick(run("chapman", shards=count), "top1", "plain_merge.top1")}


def options(run: Run) -> Iterator[Row]:
    for data, changes in OPTIONS:
        shown = ("vote_top1", "record_top1", "eer", "plain_merge.top1", "verification")
        yield {"data": data, **changes, **pick_usual(run(data, **changes), *shown)}


def strangers(run: Run) -> Iterator[Row]:
    for data, protocol in CASES:
        yield {"data": data, "protocol": protocol, **run(data, protocol=protocol, strangers=0.3)["open_set"]}


def later_strangers(run: Run) -> Iterator[Row]:
    """One split leaves out so few people with a later day that it says little, so ten splits are added up."""
    settings = {"protocol": "cross-day", "strangers": 0.3}
    found = [run("ecgiddb", **settings, split_seed=seed, seed=seed)["open_set"] for seed in range(10)]
    counts = [one["stranger_recordings"] for one in found]
    yield {
        "stranger_recordings": counts,
        "accepted": [round(one["false_accept"] * count) for one, count in zip(found, counts, strict=True)],
        "true_accept": mean(one["true_accept"] for one in found),
    }


def ablation(run: Run) -> Iterator[Row]:
    settings = dict(load_plan("thesis", "synthetic").defaults)
    for step, names in ABLATION.items():
        settings = {name: value for name, value in settings.items() if name not in names}
        yield {"step": step, **pick_usual(run("chapman", **ONE_VIEW | settings), "top3")}
    if IdentifySettings(**ONE_VIEW | settings) != IdentifySettings(**ONE_VIEW, protocol="pooled"):
        raise RuntimeError(f"The steps do not lead to the one-view model; {settings} remain.")


def thesis(run: Run) -> Iterator[Row]:
    """The cell that took a week: 100 iterations, here on every subject."""
    metrics = run("chapman", **load_plan("thesis", "synthetic").defaults | {"passes": 100})
    yield pick_usual(metrics, "top3", "subjects", "seconds")


def main() -> None:
    known = (headline, shards, options, strangers, later_strangers, ablation, thesis)
    tables = {table.__name__: table for table in known}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", choices=list(tables))
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="holds ecgiddb and chapman")
    parser.add_argument("--home", type=Path, default=Path(".ecgswarm"), help="keeps the prepared beats")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()

    @cache
    def run_once(data: str, settings: IdentifySettings, folds: int | None) -> dict[str, Any]:
        return ecgswarm.run(
            "identify",
            data=arguments.data / data,
            settings=settings.model_dump(),
            home=arguments.home,
            cross_validate=folds,
            ablations=bool(folds),
        )

    def run(data: str, folds: int | None = None, **changes: Any) -> dict[str, Any]:
        protocol = "pooled" if data == "chapman" else "cross-record"
        return run_once(data, IdentifySettings(**{"protocol": protocol} | changes), folds)

    if arguments.json:
        print(json.dumps({name: list(tables[name](run)) for name in arguments.tables}, indent=2))
        return
    for name in arguments.tables:
        print(name)
        for row in tables[name](run):
            print(
                " ", json.loads(json.dumps(row), parse_float=lambda text: round(float(text), 4)), flush=True
            )


if __name__ == "__main__":
    main()
