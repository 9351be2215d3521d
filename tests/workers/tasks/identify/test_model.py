import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ecgswarm
from ecgswarm import UserError
from tests.orchestrator.support import invoke
from tests.workers.tasks.identify.support import COHORT, SMALL, load_cohort, write_record
from workers.files import Bundle
from workers.tasks.identify.model import FORMAT
from workers.tasks.upgrades import VERSION


@pytest.fixture(scope="module")
def saved(store):
    ecgswarm.run("identify", data=COHORT, settings=SMALL | {"cells": 2}, save=store / "model", home=store)
    return store / "model"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Two recordings each of an enrolled person and of a stranger."""
    folder = tmp_path_factory.mktemp("recordings")
    known, strange = load_cohort()[6:8], load_cohort("synthetic:subjects=1,recordings=2,seconds=15,seed=9")
    strange = [replace(one, name=f"strange{at}") for at, one in enumerate(strange)]
    return known[0].subject, *(write_record(folder, one) for one in known + strange)


def test_enrolling_and_removing_leave_the_others_scores_alone(saved, files, tmp_path):
    name, known, _, strange, strange_again = files
    model = ecgswarm.load_model(saved)
    before = model.identify(known)
    assert (before.subject, len(before.candidates)) == (name, 3)
    assert model.identify(strange).subject is None

    model.enrol(strange, "=new <b>")
    model.remove(model.subjects[0])
    model.save(tmp_path / "changed")
    model = ecgswarm.load_model(tmp_path / "changed")
    assert len(model.subjects) == 16
    assert (
        model.identify(strange).subject == model.identify(strange_again).candidates[0].subject == "=new <b>"
    )
    assert model.identify(known).candidates[0].score == pytest.approx(before.candidates[0].score)

    model.remove(name)
    assert name not in [one.subject for one in model.identify(known).candidates]


def test_a_model_works_down_to_one_person(saved, files):
    name, known, *_ = files
    model = ecgswarm.load_model(saved)
    for other in set(model.subjects) - {name}:
        model.remove(other)
    assert model.identify(known).subject == name
    with pytest.raises(UserError, match="only person"):
        model.remove(name)


def test_the_commands(saved, files, tmp_path):
    name, known, _, strange, _ = files
    model = tmp_path / "model"
    model.write_bytes(saved.read_bytes())
    assert invoke("identify", model, known).stdout.startswith(f"{name}\n")
    assert invoke("identify", model, strange).stdout.startswith("unknown\n")
    invoke("enrol", model, strange, "--subject", "[red]Ann")
    assert json.loads(invoke("identify", model, strange, "--json").stdout)["subject"] == "[red]Ann"
    stored = model.read_bytes()
    with pytest.raises(UserError, match="enrolled already"):
        invoke("enrol", model, strange, "--subject", name)
    with pytest.raises(UserError, match=r"Did you mean '\[red\]Ann'"):
        invoke("remove", model, "--subject", "[red]Anne")
    assert model.read_bytes() == stored
    invoke("remove", model, "--subject", "[red]Ann")
    assert b"[red]Ann" not in model.read_bytes()


def test_a_poor_recording_is_refused_with_the_reason(saved, tmp_path):
    recording, model = load_cohort()[6], ecgswarm.load_model(saved)
    noise = np.random.default_rng(0).normal(0, 0.05, recording.signal.shape).astype(np.float32)
    path, before = write_record(tmp_path, replace(recording, signal=noise)), model.subjects
    for use in (lambda: model.identify(path), lambda: model.enrol(path, "new")):
        with pytest.raises(UserError, match=r"too poor a signal.*no recurring QRS"):
            use()
    assert model.subjects == before


def test_a_damaged_model_is_refused(saved, tmp_path):
    bundle, path = Bundle.load(saved, FORMAT.kind, VERSION), tmp_path / "model"
    spoiled = [
        replace(bundle, header=bundle.header | {"subjects": bundle.header["subjects"][1:]}),
        replace(bundle, header=bundle.header | {"settings": bundle.header["settings"] | {"columns": 1024}}),
        replace(bundle, header=bundle.header | {"threshold": "high"}),
        replace(
            bundle, arrays=bundle.arrays | {"combiner/readout/templates": np.zeros((3, 513), np.float32)}
        ),
        replace(bundle, arrays=bundle.arrays | {"projection0/matrix": np.zeros((5, 5))}),
        replace(bundle, arrays=bundle.arrays | {"shard1/view2/readout/templates": np.zeros((3, 128))}),
        replace(bundle, arrays={}),
    ]
    for one in spoiled:
        one.save(path)
        with pytest.raises(UserError, match="damaged"):
            ecgswarm.load_model(path)
    for content in (saved.read_bytes()[:5000], pickle.dumps({}), b""):
        path.write_bytes(content)
        with pytest.raises(UserError, match="not an ecgswarm model"):
            ecgswarm.load_model(path)


def test_a_model_of_format_1_opens_and_answers_as_it_did(files):
    """The file holds a tiny model of the synthetic cohort, as the first release wrote it."""
    name, known, *_ = files
    found = ecgswarm.load_model(Path(__file__).with_name("format_1.model")).identify(known)
    assert found.subject == name
    assert found.candidates[0].score == pytest.approx(0.845, abs=0.01)
