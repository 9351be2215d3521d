"""Preparing `--test-data`: a second data set, whose leads and rates may differ from the first's."""

from contextlib import suppress

from orchestrator.common.console import note
from orchestrator.data.locate import open_data
from orchestrator.data.prepare import Datasets
from workers.ecg.leads import choose_lead
from workers.ecg.recording import Recording, Source
from workers.errors import UserError
from workers.store.interface import Store, StoreError
from workers.tasks.dataset import Dataset
from workers.tasks.interface import Settings


def prepare_test_data(
    datasets: Datasets, place: str, settings: Settings, data: Dataset | None = None
) -> Dataset:
    """Prepare the data at `place` for this configuration, and check that the task can score it."""
    task, data = datasets.task, data or datasets.prepare(settings)
    if not task.takes_test_data:
        raise UserError(f"The task {task.name} cannot score a second data set. Leave out --test-data.")
    try:
        source, reading = open_test_data(place, settings, datasets.store)
        if source.fingerprint() == data.info["fingerprint"]:
            raise UserError("It holds the same recordings as --data. Give data that the model has not seen.")
        lead = getattr(settings, "test_lead", None) or _match_lead(source, settings.lead, data)
        with datasets.preparing("Preparing the test data") as update:
            test = task.prepare_test(
                reading.model_copy(update={"lead": lead}), source, datasets.store, update
            )
        task.check_test(settings, data, test)
    except StoreError:
        raise
    except UserError as error:
        raise UserError(f"--test-data: {error}") from error
    return test


def open_test_data(place: str, settings: Settings, store: Store) -> tuple[Source, Settings]:
    """Try the first data set's rate and manifest columns, and return the settings that fit too."""
    rate = getattr(settings, "test_fs", None)
    for columns in (settings.manifest_columns, None):
        reading = settings.model_copy(update={"fs": rate or settings.fs, "manifest_columns": columns})
        with suppress(UserError):
            return open_data(place, reading, store), reading
    reading = settings.model_copy(update={"fs": rate, "manifest_columns": None})
    return open_data(place, reading, store), reading


def _match_lead(source: Source, chosen: str | None, data: Dataset) -> str | None:
    """The lead that the model learns from if the second data set has it, or else None for the default."""
    learned = chosen or data.info["leads"][0]
    recording = _load_first(source)
    if recording is None:
        return None
    default = choose_lead(recording, None)
    try:
        row = choose_lead(recording, learned)
    except UserError:
        note(
            f"The test data has no lead {learned}, so its {recording.leads[default]} is used. "
            "--set test_lead=NAME chooses another."
        )
        return None
    return chosen if row == default else learned


def _load_first(source: Source) -> Recording | None:
    for index in range(len(source.names())):
        with suppress(UserError):
            return source.load(index)
    return None
