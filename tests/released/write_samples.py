"""Have a release write the samples, and record its answers. All the data is synthetic.

The samples here are those of commit 3522033. Never write them again with later code. Run this with the Python
of a checkout of the release, after `make install-dev` there, and with only loopback for a network:

    RELEASE/.venv/bin/python tests/released/write_samples.py
"""

import importlib
import lzma
import os
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from bson import json_util
from pymongo import MongoClient

# Last on the path, so that these tests are found here and ecgswarm is found in the release.
sys.path.append(str(Path(__file__).resolve().parents[2]))

from tests.released import cases, surface
from tests.released.packing import fresh_samples, pack, write_json
from tests.released.support import (
    PLUGIN,
    SAMPLES,
    WRITTEN_IN,
    ask,
    digest_arithmetic,
    read_table,
    run_here,
    run_process,
    start_process,
)
from tests.workers.store.mongod import Mongod

COHORT = "synthetic:subjects=4,recordings=2,seconds=5,ectopic=0.1"
SMALL = "--set columns=64 --set groups=8 --set combiner_columns=64 --set shards=2"
FINISHED = """\
version: 1
task: identify
data: gone
defaults: {fs: 250, shards: 2, columns: 256, groups: 16, combiner_columns: 256}
space:
  increment: {low: 0.005, high: 0.1, log: true}
  field_samples: [8, 16]
search: {trials: 3}
"""
AMPLITUDE = """\
version: 1
task: amplitude
data: synthetic:subjects=3,recordings=1,seconds=4
defaults: {shards: 2}
grid:
  gain: [1.0, 2.0]
"""


def write_recordings():
    cohort = importlib.import_module("workers.ecg.synthetic").SyntheticSource

    def write(path, samples):
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        np.savetxt(path, samples[::2], fmt="%.2f", header="II", comments="")

    people = cohort(subjects=6, recordings=2, seconds=8)
    for index, name in enumerate(people.names()):
        write(f"gone/{name}.csv", people.load(index).signal[0])
    write("ward/bed_1/night.csv", people.load(0).signal[0])
    write("person.csv", people.load(1).signal[0])
    stream = cohort(subjects=1, recordings=1, seconds=50, seed=1, ectopic=0.15).load(0).signal[0]
    stream[22_000:24_500] = 0  # A lead falls off.
    write("first.csv", stream[:15_000])
    write("second.csv", stream[15_000:])


def write_sweeps():
    Path("finished.yaml").write_text(FINISHED)
    Path("amplitude.yaml").write_text(AMPLITUDE)
    run_process("sweep finished.yaml")
    shutil.rmtree("gone")
    for task, data in cases.DATA.items():
        Path(f"{task}.yaml").write_text(f"version: 1\ntask: {task}\ndata: {data}\n")
        run_process(f"sweep {task}.yaml")
    with start_process(cases.UNFINISHED) as process:
        while process.poll() is None and len(list(Path().glob(".ecgswarm/sweeps/demo/trials/0*.json"))) < 2:
            time.sleep(0.005)
        process.send_signal(signal.SIGINT)
    assert ask("list")["sweeps"][0]["status"] == "incomplete"
    Path(ask("export finished")["configurations"][0]["path"]).rename("exported.yaml")
    run_here(f"init init.yaml --data {cases.DATA['identify']}")


def write_models():
    run_here(f"run identify.yaml {SMALL} --set combiner_groups=8 --save identify.model")
    run_here(f"run classify.yaml {SMALL} --save classify.model")
    run_here("run anomaly.yaml --set warmup=10 --set columns=384 --set threshold=0.2 --save anomaly.model")
    run_here("monitor first.csv --fs 250 --model anomaly.model --state monitor.state --no-report")


def write_ingested():
    run_here(f"ingest {COHORT} --name cohort")
    run_here("ingest ward --fs 250 --name clinic")
    shutil.rmtree("ward")


def write_mongodb(answers):
    with tempfile.TemporaryDirectory() as folder, Mongod(Path(folder)) as server:
        uri = server.new_uri()
        run_here(f"ingest {COHORT} --name cohort --store {uri}")
        run_here(f"run identify.yaml --data cohort --store {uri}")
        with MongoClient(uri) as client:
            database = client.get_default_database()
            documents = {name: list(database[name].find()) for name in database.list_collection_names()}
        (SAMPLES / "mongodb.json.xz").write_bytes(lzma.compress(json_util.dumps(documents).encode()))
        for command in cases.ON_MONGODB:
            answers[f"mongodb: {command}"] = ask(f"{command} --store {uri}")


def record_answers(answers):
    for command in cases.SAME_VALUES + cases.SAME_KEYS + [f"rerun {name}" for name in cases.RERUNS]:
        with fresh_samples(SAMPLES):
            answers[command] = ask(command)


def record_tables_and_sweeps(answers):
    with fresh_samples(SAMPLES):
        answers["classified beats"] = read_table(ask(cases.CLASSIFY)["csv"])
        run_here("report finished --csv trials.csv")
        answers["trials table"] = read_table("trials.csv")
        answers["resumed"] = ask(f"{cases.UNFINISHED} --resume", run_process)
        answers["resumed trials"] = ask("export demo --top 6")
        answers[cases.PLUGIN_SWEEP] = ask(cases.PLUGIN_SWEEP, run_process)


def main():
    sys.path.append(str(PLUGIN))
    SAMPLES.mkdir(exist_ok=True)
    write_json(SAMPLES, "commands", surface.describe_commands())
    write_json(SAMPLES, "modules", surface.describe_modules())
    answers = {"arithmetic": digest_arithmetic()}
    Path(WRITTEN_IN).mkdir()
    os.chdir(WRITTEN_IN)
    write_recordings()
    write_sweeps()
    write_models()
    write_ingested()
    write_mongodb(answers)
    write_json(SAMPLES, "answers", answers)
    pack(SAMPLES)
    os.chdir(SAMPLES)
    shutil.rmtree(WRITTEN_IN)
    try:
        record_answers(answers)
        record_tables_and_sweeps(answers)
    finally:
        write_json(SAMPLES, "answers", answers)


if __name__ == "__main__":
    main()
