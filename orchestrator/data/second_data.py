"""Preparing `--test-data`: a second data set, whose leads and rates may differ from the first's."""

from contextlib import suppress
from itertools import product

from orchestrator.common.console import note
from orchestrator.data.locate import open_data
from orchestrator.data.prepare import Datasets
from orchestrator.spec.data_names import is_on_disk
from workers.ecg.leads import choose_lead
from workers.ecg.recording import Recording, Source, accept_labels_only, fingerprint_with_targets
from workers.ecg.sources.catalogue import FileSource
from workers.ecg.sources.layout import fits_layout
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
        if data.info["fingerprint"] in _list_fingerprints(source):
            raise UserError("It holds the same recordings as --data. Give data that the model has not seen.")
        lead = getattr(settings, "test_lead", None) or _match_lead(source, settings.lead, data)
        with datasets.preparing("Preparing the test data") as update:
            test = task.prepare_test(
                reading.model_copy(update={"lead": lead}), source, datasets.store, update
            )
        datasets.leases.take(test.key)
        task.check_test(settings, data, test)
    except StoreError:
        raise
    except UserError as error:
        raise UserError(f"--test-data: {error}") from error
    return test


def _list_fingerprints(source: Source) -> list[str]:
    """Return those that a task may have recorded for these recordings."""
    return [source.fingerprint(), fingerprint_with_targets(source), accept_labels_only(source).fingerprint()]


def open_test_data(place: str, settings: Settings, store: Store) -> tuple[Source, Settings]:
    """Try the first data set's rate, manifest columns and layout, and return the settings that fit too."""
    rate = getattr(settings, "test_fs", None)
    for layout, columns in dict.fromkeys(product([settings.layout, None], [settings.manifest_columns, None])):
        update = {"fs": rate or settings.fs, "manifest_columns": columns, "layout": layout}
        reading = settings.model_copy(update=update)
        with suppress(UserError):
            source = open_data(place, reading, store)
            if not (layout and isinstance(source, FileSource)) or _suits(layout, place, reading, store):
                return source, reading
    plain = {"fs": rate, "manifest_columns": None, "layout": None, "rr_intervals": False}
    if is_on_disk(place):
        del plain["rr_intervals"]
    reading = settings.model_copy(update=plain)
    return open_data(place, reading, store), reading


def _suits(layout: str, place: str, settings: Settings, store: Store) -> bool:
    """Whether the second data set is laid out like the first. A loose pattern fits almost any path."""
    try:
        own = open_data(place, settings.model_copy(update={"layout": None}), store)
    except UserError:  # Its manifest has no subjects.
        return True
    assert isinstance(own, FileSource)
    if own.layout_note and fits_layout(own, layout):
        return True
    note(f"The test data's subjects are told apart without --layout ({own.layout}).")
    return False


def _match_lead(source: Source, chosen: str | None, data: Dataset) -> str | None:
    """The lead that the model learns from if the second data set has it, or else None for the default."""
    learned = chosen or next(iter(data.info["leads"]), None)
    recording = learned and _load_first(source)
    if not recording:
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
