"""Have commit dcb158c write the samples of version 2, and record its answers. All the data is synthetic.

Never write them again with later code. Run this with the Python of a checkout of that commit, after
`make install-dev` there, and with only loopback for a network:

    RELEASE/.venv/bin/python tests/released/version_2/write_samples.py
"""

import importlib.util
import os
import shutil
import signal
import sys
import time
from pathlib import Path

import numpy as np
import yaml

# The release has tests of its own, so these are put in their place. ecgswarm is still found in the release.
sys.modules["tests"] = importlib.util.module_from_spec(importlib.machinery.ModuleSpec("tests", None))
sys.modules["tests"].__path__ = [str(Path(__file__).resolve().parents[2])]

import ecgswarm  # noqa: E402
from tests.released import surface  # noqa: E402
from tests.released.cases import DATA  # noqa: E402
from tests.released.packing import fresh_samples, pack, write_json  # noqa: E402
from tests.released.support import (  # noqa: E402
    SAMPLES_2,
    WRITTEN_IN,
    ask,
    digest_arithmetic,
    read_table,
    run_here,
    run_process,
    start_process,
)
from tests.released.version_2 import cases  # noqa: E402
from workers.ecg.sources.synthetic import SyntheticSource  # noqa: E402

SMALL = {"columns": 64, "groups": 8, "combiner_columns": 64, "shards": 2}
SMALL_VIEWS = SMALL | {"combiner_groups": 8, "view_columns": 64, "view_groups": 8, "view_rank": 8}
LOUD = "synthetic:subjects=7,recordings=1,seconds=20,ectopic=0.3"
SWEEPS = {
    **{task: {"task": task, "data": data} for task, data in DATA.items()},
    "old-identify": {
        "task": "identify",
        "data": DATA["identify"],
        "test_data": "synthetic:subjects=6,recordings=2,seconds=8,seed=1",
        "ablations": True,
        "defaults": SMALL_VIEWS | {"shuffle_beats": True, "cells": 2, "memory_steps": 1},
    },
    "old-anomaly": {
        "task": "anomaly",
        "data": DATA["anomaly"],
        "test_data": "synthetic:subjects=2,recordings=1,seconds=130,ectopic=0.3,seed=1",
        "ablations": True,
        "defaults": {"max_boost": 3},
        "space": {"max_boost": {"low": 1, "high": 10}},
        "search": {"trials": 2, "concurrency": 1},
    },
    "old-classify": {
        "task": "classify",
        "data": DATA["classify"],
        "test_data": "synthetic:subjects=2,recordings=1,seconds=20,ectopic=0.3,seed=1",
        "ablations": True,
        "defaults": SMALL,
        "grid": {"use_pooler": [True, False]},
    },
    "louder": {"task": "louder", "data": LOUD},
}
NOT_SWEPT = {
    "own": {"task": "identify", "data": DATA["identify"], "defaults": SMALL_VIEWS | {"encoder": "slopes"}},
    "unpooled": {"task": "unpooled", "data": DATA["classify"], "defaults": SMALL},
    "unfinished": {
        "task": "classify",
        "data": DATA["classify"],
        "defaults": SMALL,
        "space": {"use_pooler": [True, False], "increment": {"low": 0.01, "high": 0.1}},
        "search": {"trials": 6, "concurrency": 1},
    },
}


def write_recordings():
    def write(path, samples):
        np.savetxt(path, samples[::2], fmt="%.2f", header="II", comments="")

    write("person.csv", SyntheticSource(subjects=6, recordings=2, seconds=8).load(1).signal[0])
    stream = SyntheticSource(subjects=1, recordings=1, seconds=50, seed=1, ectopic=0.15).load(0).signal[0]
    write("first.csv", stream[:15_000])
    write("second.csv", stream[15_000:])


def write_sweeps():
    shutil.copy(Path(__file__).with_name("parts.py"), "parts.py")
    for name, content in (SWEEPS | NOT_SWEPT).items():
        Path(f"{name}.yaml").write_text(yaml.safe_dump({"version": 2} | content, sort_keys=False))
    for name in SWEEPS:
        run_process(f"sweep {name}.yaml {cases.PARTS if name == 'louder' else ''}")
    with start_process(cases.UNFINISHED) as process:
        while process.poll() is None and len(list(Path().glob(".ecgswarm/sweeps/unfinished/trials/0*"))) < 2:
            time.sleep(0.005)
        process.send_signal(signal.SIGINT)
    assert ask("list")["sweeps"][0]["status"] == "incomplete"


def write_models():
    run_here("run old-identify.yaml --set shuffle_beats=false --set cells=0 --save identify.model")
    run_here("run old-classify.yaml --set use_pooler=false --save classify.model")
    run_here(
        "run old-anomaly.yaml --set warmup=10 --set columns=384 --set threshold=0.2 --save anomaly.model"
    )
    run_here("monitor first.csv --fs 250 --model anomaly.model --state monitor.state --no-report")
    run_process(f"run own.yaml {cases.PARTS} --save own.model")
    shutil.rmtree(".ecgswarm/store")  # Prepared beats are a cache, and their store is still at version 1.


def record_answers(answers):
    for command in cases.SAME_VALUES + cases.SAME_KEYS + [f"rerun {name}" for name in cases.RERUNS]:
        with fresh_samples(SAMPLES_2):
            answers[command] = ask(command)
            ecgswarm.unregister()
    with fresh_samples(SAMPLES_2):
        answers["python"] = cases.ask_python()
        answers["classified beats"] = read_table(ask(cases.CLASSIFY)["csv"])
        run_here("report old-classify --csv trials.csv")
        answers["trials table"] = read_table("trials.csv")
        answers["resumed"] = ask(f"{cases.UNFINISHED} --resume", run_process)
        answers["resumed trials"] = ask("export unfinished --top 6")


def main():
    SAMPLES_2.mkdir(exist_ok=True)
    write_json(SAMPLES_2, "commands", surface.describe_commands())
    write_json(SAMPLES_2, "modules", surface.describe_api())
    answers = {"arithmetic": digest_arithmetic()}
    Path(WRITTEN_IN).mkdir()
    os.chdir(WRITTEN_IN)
    write_recordings()
    write_sweeps()
    write_models()
    pack(SAMPLES_2)
    os.chdir(SAMPLES_2)
    shutil.rmtree(WRITTEN_IN)
    try:
        record_answers(answers)
    finally:
        write_json(SAMPLES_2, "answers", answers)


if __name__ == "__main__":
    main()
