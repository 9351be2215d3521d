"""The shipped defaults on ECG-ID."""

import pytest

import ecgswarm


@pytest.fixture(scope="module")
def trained(shared, store):
    return ecgswarm.run("identify", data=shared / "data/ecgiddb", save=store / "ecgid.model", home=store)


@pytest.fixture(scope="module")
def model(trained, store):
    return ecgswarm.load_model(store / "ecgid.model")


def test_accuracy_floor(trained):
    assert trained["subjects"] == 90
    assert trained["probes"] > 2250
    assert trained["top1"] >= max(0.955, *(scores["top1"] - 0.01 for scores in trained["baselines"].values()))
    assert trained["record_top1"] >= 0.96


def test_the_saved_model_is_small(trained, store):
    assert (store / "ecgid.model").stat().st_size < 30e6


@pytest.mark.parametrize(
    "file",
    [
        "data/ecgiddb/Person_01/rec_2.hea",
        "formats/two_rates.edf",
        "formats/text/apple_watch.csv",
        "formats/text/physiobank_export.csv",
        "formats/text/plain.csv",
        "formats/text/spreadsheet_de.csv",
        "formats/text/biosppy.txt",
    ],
)
def test_every_layout_is_named(shared, model, file):
    assert model.identify(shared / file).subject == "Person_01"


def test_people_of_another_database_are_mostly_unknown(shared, model):
    files = sorted((shared / "data/chapman").glob("*.hea"))[:40]
    assert sum(model.identify(file).subject is None for file in files) >= 34
