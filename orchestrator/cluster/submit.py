"""Submitting a sweep: check, get the data to where the nodes read it, pack, hand in."""

import os
import re
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from orchestrator.cluster import package, preflight
from orchestrator.cluster.client import SWEEP, TRACKING, Cluster, Job
from orchestrator.cluster.login import collect_login
from orchestrator.common.console import note, warn
from orchestrator.common.defaults import DEFAULT_PATIENCE
from orchestrator.common.redaction import redact, remove_login
from orchestrator.common.versions import all_versions
from orchestrator.data.ingest_names import choose_name, ingest_and_name, list_ingest_names
from orchestrator.data.locate import PATIENCE_VARIABLE, find_ingest_name, is_mongo, open_data, open_store
from orchestrator.data.second_data import open_test_data
from orchestrator.spec.data_names import is_on_disk
from orchestrator.spec.plan import Plan
from orchestrator.spec.plugins import record_parts
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.experiments import check_artifacts
from workers.ecg.sources.open import is_synthetic
from workers.errors import UserError
from workers.ingested import drop_needless_leads, find_key
from workers.store.interface import Item, Store
from workers.store.local import LocalStore
from workers.tasks import load_task
from workers.tasks.interface import SOURCE_SETTINGS, Settings

MAX_TRAVELLING_BYTES = 512 * 2**20  # More than this could hardly be zipped to what Ray takes.

_CHECK_SECONDS = 5  # The check waits this long for MongoDB.
_NO_DATA = "This sweep names no data. Give --data PATH, an ingested name, or 'synthetic'."


@dataclass(frozen=True)
class Addresses:
    """Where a job's data and results lie."""

    tracking: Tracking
    store: str | None = None
    node_tracking_uri: str | None = None  # Set if the nodes reach the servers by other addresses.
    node_store: str | None = None

    def open_store(self, patience: float | None = None) -> Store:
        return open_store(self.store, self.tracking.home, patience)


def submit_plan(
    plan: Plan,
    cluster: Cluster,
    addresses: Addresses,
    resume: bool = False,
    patience: float = DEFAULT_PATIENCE,
    verbose: bool = False,
) -> Job:
    if plan.data is None and not resume:
        raise UserError(_NO_DATA)
    store = addresses.open_store(_CHECK_SECONDS)
    preflight.require_server(addresses.tracking)
    preflight.check_ray(cluster, plan.name)
    access = _arrange_access(cluster, addresses)
    list_ingest_names(store)  # This fails if the store does not answer.
    preflight.check_tracking(addresses.tracking, plan.name)
    continued = preflight.check_earlier(addresses.tracking, plan, resume)
    if continued.data is None:
        raise UserError(_NO_DATA)
    first = preflight.build_first_settings(continued)
    with tempfile.TemporaryDirectory(prefix="ecgswarm-") as scratch:
        request = package.JobRequest(
            plan=plan,
            data=_place_data(continued.data, first, addresses, Path(scratch)),
            test_data=_place_test_data(continued, first, addresses, Path(scratch)),
            access=access.seal(cluster.token),
            resume=resume,
            patience=patience,
            verbose=verbose,
            versions=all_versions(),
        )
        check_artifacts(addresses.tracking, plan.name)  # This comes last, since it creates the experiment.
        job_id = f"{re.sub(r'[^A-Za-z0-9_-]', '_', plan.name)[:40]}-{uuid.uuid4().hex[:8]}"
        metadata = {SWEEP: plan.name, TRACKING: addresses.tracking.shown_uri}
        parts = record_parts(plan) | record_parts(continued)
        runtime_env = package.pack_job(request, parts, Path(scratch))
        return cluster.submit(job_id, package.ENTRYPOINT, runtime_env, metadata)


def _arrange_access(cluster: Cluster, addresses: Addresses) -> package.Access:
    home, nodes = addresses.tracking.home, cluster.list_node_addresses()
    if addresses.node_tracking_uri:
        preflight.require_server(Tracking(home, addresses.node_tracking_uri))
    else:
        preflight.check_reachable(addresses.tracking.uri, "tracking-uri", nodes)
    store = addresses.store if is_mongo(addresses.store) else None
    if addresses.node_store:
        if not (store and is_mongo(addresses.node_store)):
            raise UserError(
                "--node-store is the nodes' address of the MongoDB that --store names. Give both."
            )
        open_store(addresses.node_store, home)
    elif store:
        preflight.check_reachable(store, "store", nodes)
        preflight.warn_of_store_files(store)
    access = package.Access(
        tracking_uri=addresses.node_tracking_uri or addresses.tracking.uri,
        store=addresses.node_store or store,
        submitter_uri=remove_login(addresses.tracking.uri),
        login=collect_login(addresses.tracking),
        variables={name: os.environ[name] for name in [PATIENCE_VARIABLE] if name in os.environ},
    )
    if cluster.token is None:
        uris = f"{access.tracking_uri} {access.store}"
        if redact(uris) != uris or access.login.has_secrets:
            raise UserError(
                f"The Ray cluster at {cluster.address} has authentication off, so anyone who reaches it "
                "could read this job's passwords. Start it with RAY_AUTH_MODE=token."
            )
        warn(
            f"The Ray cluster at {cluster.address} has authentication off. Anyone who reaches it can use it."
        )
    return access


def _place_test_data(plan: Plan, settings: Settings, addresses: Addresses, scratch: Path) -> str | None:
    if plan.test_data is None:
        return None
    if not load_task(plan.task).takes_test_data:
        raise UserError(f"The task {plan.task} cannot score a second data set. Leave out --test-data.")
    try:
        _, reading = open_test_data(plan.test_data, settings, addresses.open_store())
        return _place_data(plan.test_data, reading, addresses, scratch)
    except UserError as error:
        raise UserError(f"--test-data: {error}") from error


def _place_data(data: str, settings: Settings, addresses: Addresses, scratch: Path) -> str:
    """Put the recordings where the nodes can read them, and return their name there."""
    store = addresses.open_store()
    source = drop_needless_leads(open_data(data, settings, store))
    if is_synthetic(data):
        return data
    reading = settings.model_dump(include=set(SOURCE_SETTINGS))
    if not is_mongo(addresses.store):
        note(f"Packing {source.name} to travel with the job")
        travelling = _SmallStore(scratch / package.STORE)
        return ingest_and_name(source, travelling, "data", data, strict=settings.strict, **reading).reference
    if not is_on_disk(data):
        return find_ingest_name(data, settings, store).reference
    newest = {named.reference: named for named in reversed(list_ingest_names(store))}
    key = find_key(source, store)
    for named in newest.values():
        if named.key == key and named.model_dump(include=set(reading)) == reading:
            return named.reference
    note(f"The store lacks {data} as it is now, so it is ingested first")
    return ingest_and_name(
        source, store, choose_name(None, data), data, strict=settings.strict, **reading
    ).reference


class _SmallStore(LocalStore):
    """Gives up as soon as the data is clearly too large to travel."""

    def write(self, key: str, items: Iterable[Item], info: Callable[[], dict[str, Any]]) -> None:
        super().write(key, _limit(items), info)


def _limit(items: Iterable[Item]) -> Iterator[Item]:
    size = 0
    for item in items:
        size += sum(array.nbytes for array in item.arrays.values())
        if size > MAX_TRAVELLING_BYTES:
            raise package.refuse_size(f"unpacks to more than {MAX_TRAVELLING_BYTES >> 20} MiB")
        yield item
