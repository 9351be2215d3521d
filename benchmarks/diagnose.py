"""The tables of docs/results/diagnose.md. Every model is cross-validated by subject."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import f1_score

import ecgswarm
from orchestrator.common.console import format_table

LAST_SEEN = "A03000"  # The defaults were chosen on CinC 2017's recordings up to this one.
CHAPMAN = {"AF": {"target": "Dx", "positive": "164889003"}, "sex": {"target": "sex"}}


def cross_validate(
    data: Any, options: argparse.Namespace, **settings: Any
) -> tuple[dict[str, Any], pd.DataFrame]:
    """Return the JSON, and every held-out answer."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "predictions.parquet"
        metrics = ecgswarm.run(
            "diagnose",
            data=data,
            settings=settings,
            cross_validate=options.folds,
            predictions=file,
            home=options.home,
        )
        return metrics, pd.read_parquet(file)


def list_answers(table: pd.DataFrame) -> dict[str, pd.Series]:
    rivals = {name.removesuffix(".answer"): table[name] for name in table if name.endswith(".answer")}
    return {"HTM": table["answer"], **rivals}


def show(title: str, header: list[str], rows: list[list[Any]], metrics: dict[str, Any] | None = None) -> None:
    cells = [[f"{cell:.3f}" if isinstance(cell, float) else cell for cell in row] for row in rows]
    print(title, format_table(cells, header), sep="\n", flush=True)
    if metrics:
        verdict = metrics["cross_validation"]["verdict"]
        print(" ", {key: verdict[key] for key in ("conclusion", "rival", "difference", "interval")})


def score_cinc(options: argparse.Namespace) -> None:
    metrics, table = cross_validate(options.data / "cinc2017", options)
    unseen = table["recording"].str[-len(LAST_SEEN) :] > LAST_SEEN
    rows = []
    for name, answers in list_answers(table).items():
        scores = f1_score(table["truth"], answers, labels=list("NAO~"), average=None)
        blind = f1_score(table["truth"][unseen], answers[unseen], labels=list("NAO"), average="macro")
        rows.append([name, scores[:3].mean(), blind, *scores, scores.mean()])
    header = ["model", "mean of N, A, O", f"after {LAST_SEEN}", *"NAO~", "macro F1"]
    show(f"CinC 2017, {len(table)} recordings", header, rows, metrics)


def score_chapman(options: argparse.Namespace) -> None:
    for question, settings in CHAPMAN.items():
        metrics, table = cross_validate(options.data / "chapman", options, extra_leads="V1", **settings)
        folds = metrics["cross_validation"]["folds"]
        rows = []
        for name, answers in list_answers(table).items():
            scores = folds if name == "HTM" else [fold["baselines"][name] for fold in folds]
            auroc = np.mean([min(one["auroc"].values()) for one in scores])
            rows.append([name, f1_score(table["truth"], answers, average="macro"), auroc])
        title = f"Chapman, {question}, leads II and V1: {table['truth'].value_counts().to_dict()}"
        show(title, ["model", "macro F1", "mean AUROC"], rows, metrics)


def score_random_labels(options: argparse.Namespace) -> None:
    """Each person gets a coin's label. The last row hides who is who, so that people are on both sides."""
    recordings = ecgswarm.read_recordings(options.data / "ecgiddb")
    people = sorted({one.subject for one in recordings})
    rows = []
    for draw, is_leaky in [*((draw, False) for draw in range(options.draws)), (0, True)]:
        coins = dict(zip(people, np.random.default_rng(draw).permutation(len(people)) % 2, strict=True))
        data = [
            replace(one, targets={"label": coins[one.subject]}, subject=one.name if is_leaky else one.subject)
            for one in recordings
        ]
        metrics, table = cross_validate(data, options)
        answers = list_answers(table)
        scores = [f1_score(table["truth"], one, average="macro") for one in answers.values()]
        interval = "{:.3f} to {:.3f}".format(*metrics["cross_validation"]["interval"])
        rows.append([f"{draw}, leaky" if is_leaky else draw, *scores, interval])
    show("ECG-ID, random labels: macro F1", ["draw", *answers, "HTM's interval"], rows)


TABLES = {"cinc": score_cinc, "chapman": score_chapman, "random": score_random_labels}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", choices=list(TABLES))
    parser.add_argument("--data", type=Path, default="../shared/data", help="holds the three databases")
    parser.add_argument("--home", type=Path, help="keep the measurements here")
    parser.add_argument("--folds", type=int, default=5)
    parser.add_argument("--draws", type=int, default=3, help="of the random labels")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        options.home = options.home or Path(scratch)
        for name in options.tables:
            TABLES[name](options)


if __name__ == "__main__":
    main()
